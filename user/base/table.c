#include "base/table.h"

#include "base/text.h"

#include <ctype.h>
#include <stdarg.h>

#define GAP 2
#define NAME_WIDTH_MIN 14

void table_cell(struct table *table, const char *format, ...)
{
	va_list arguments;
	char *cell;
	int length;

	va_start(arguments, format);
	length = vasprintf(&cell, format, arguments);
	va_end(arguments);
	if (length >= 0 && vec_push(&table->cells, cell) == 0)
		return;
	if (length >= 0)
		free(cell);
	table->error = fail_memory();
}

void table_row(struct table *table, const char *cells)
{
	for (const char *end; cells; cells = *end ? end + 1 : NULL) {
		end = strchrnul(cells, '\t');
		table_cell(table, "%.*s", (int)(end - cells), cells);
	}
}

static size_t total_width(const size_t *widths, size_t columns)
{
	size_t total = 0;

	for (size_t i = 0; i < columns; i++)
		total += widths[i] ? widths[i] + (total ? GAP : 0) : 0;
	return total;
}

static void shorten_names(const char *layout, size_t *widths, size_t room, size_t least)
{
	for (size_t i = 0; layout[i]; i++)
		if (layout[i] == 'n' && widths[i] > least)
			widths[i] = MAX(subtract_or_zero(
						widths[i],
						subtract_or_zero(
							total_width(widths, strlen(layout)), room)),
					least);
}

/* Long names give way first, then columns from the right, then names again. */
static void fit(const char *layout, size_t *widths, size_t room)
{
	size_t columns = strlen(layout);

	shorten_names(layout, widths, room, (size_t)2 * NAME_WIDTH_MIN);
	for (size_t i = columns; i-- && total_width(widths, columns) > room;)
		if (isupper(layout[i]))
			widths[i] = 0;
	shorten_names(layout, widths, room, NAME_WIDTH_MIN / 2);
}

/* A path loses its start, and anything else its end. */
static void print_cell(FILE *out, const char *cell, char alignment, size_t width)
{
	size_t length = text_width(cell);

	if (length > width && *cell == '/')
		fprintf(out, "...%s", cell + text_prefix(cell, length - width + 3));
	else if (length > width)
		fprintf(out, "%.*s...", (int)text_prefix(cell, width - 3), cell);
	else if (tolower(alignment) == 'r')
		fprintf(out, "%*s%s", (int)(width - length), "", cell);
	else
		fprintf(out, "%s%*s", cell, (int)(width - length), "");
}

static int write_row(FILE *file, char *const *cells, const char *layout, const size_t *widths,
		     const char *indent)
{
	char *line = NULL;
	size_t length = 0;
	FILE *out = open_memstream(&line, &length);

	if (!out)
		return fail_memory();
	for (size_t i = 0; layout[i]; i++) {
		if (widths[i]) {
			print_cell(out, cells[i], layout[i], widths[i]);
			fprintf(out, "%*s", GAP, "");
		}
	}
	fclose(out);
	while (length && line[length - 1] == ' ')
		length--;
	fprintf(file, "%s%.*s\n", indent, (int)length, line);
	free(line);
	return 0;
}

int table_write(FILE *out, struct table *table, const char *indent, unsigned width)
{
	size_t columns = strlen(table->layout), widths[TABLE_COLUMNS_MAX] = { 0 };

	for (size_t i = table->cells.n; columns && i--;)
		if (i >= columns || widths[i])
			widths[i % columns] =
				MAX(widths[i % columns], text_width(table->cells.v[i]));
	if (width)
		fit(table->layout, widths, width - strlen(indent));
	for (size_t i = 0; !table->error && table->cells.n > columns && i < table->cells.n;
	     i += columns)
		table->error = write_row(out, table->cells.v + i, table->layout, widths, indent);
	vec_for_each(cell, &table->cells)
		free(*cell);
	free(table->cells.v);
	return table->error;
}

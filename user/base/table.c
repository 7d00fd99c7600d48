#include "base/table.h"

#include "base/text.h"

#include <stdarg.h>

#define GAP 2
/* Long names are cut to the first width before any column is dropped, and to the second after. */
#define NAME_WIDTH_ROOMY 28
#define NAME_WIDTH_MIN 7

void table_cell(struct table *table, struct table_column column, const char *format, ...)
{
	va_list arguments;
	char *cell;
	int length;

	if (!table->rows && vec_push(&table->columns, column) < 0)
		table->error = fail_memory();
	va_start(arguments, format);
	length = vasprintf(&cell, format, arguments);
	va_end(arguments);
	if (length >= 0 && vec_push(&table->cells, cell) == 0)
		return;
	if (length >= 0)
		free(cell);
	table->error = fail_memory();
}

void table_end_row(struct table *table)
{
	table->rows++;
}

static const char *cell_at(const struct table *table, size_t row, const struct table_column *column)
{
	return table->cells.v[row * table->columns.n + (column - table->columns.v)];
}

static void measure(struct table *table)
{
	vec_for_each(column, &table->columns) {
		for (size_t row = 0; row < table->rows; row++)
			column->width = MAX(column->width, text_width(cell_at(table, row, column)));
		if (column->width)
			column->width = MAX(column->width, text_width(column->heading));
	}
}

/* By how many characters the table is wider than `room`. */
static size_t excess(const struct table *table, size_t room)
{
	size_t total = 0;

	vec_for_each(column, &table->columns)
		total += column->width ? column->width + (total ? GAP : 0) : 0;
	return subtract_or_zero(total, room);
}

static void shorten_names(struct table *table, size_t room, size_t least)
{
	vec_for_each(column, &table->columns)
		if (column->may_shorten && column->width > least)
			column->width =
				MAX(subtract_or_zero(column->width, excess(table, room)), least);
}

/* Long names give way first, then columns from the right, then names again. */
static void fit(struct table *table, size_t room)
{
	shorten_names(table, room, NAME_WIDTH_ROOMY);
	for (size_t i = table->columns.n; i-- && excess(table, room);)
		if (table->columns.v[i].may_drop)
			table->columns.v[i].width = 0;
	shorten_names(table, room, NAME_WIDTH_MIN);
}

/* A path loses its start, and anything else its end. */
static void print_cell(FILE *out, const char *cell, const struct table_column *column)
{
	size_t length = text_width(cell), width = column->width;

	if (length > width && *cell == '/')
		fprintf(out, "...%s", cell + text_prefix(cell, length - width + 3));
	else if (length > width)
		fprintf(out, "%.*s...", (int)text_prefix(cell, width - 3), cell);
	else if (column->aligns_right)
		fprintf(out, "%*s%s", (int)(width - length), "", cell);
	else
		fprintf(out, "%s%*s", cell, (int)(width - length), "");
}

/* Line 0 has the headings, and the rows follow. */
static int write_line(FILE *file, const struct table *table, size_t number, const char *indent)
{
	char *line = NULL;
	size_t length = 0;
	FILE *out = open_memstream(&line, &length);

	if (!out)
		return fail_memory();
	vec_for_each(column, &table->columns) {
		if (!column->width)
			continue;
		print_cell(out, number ? cell_at(table, number - 1, column) : column->heading,
			   column);
		fprintf(out, "%*s", GAP, "");
	}
	fclose(out);
	while (length && line[length - 1] == ' ')
		length--;
	fprintf(file, "%s%.*s\n", indent, (int)length, line);
	free(line);
	return 0;
}

static int write_lines(FILE *out, struct table *table, const char *indent, unsigned width)
{
	if (table->cells.n != table->rows * table->columns.n)
		return fail(EINVAL, "the rows of a table have unequal numbers of cells");
	measure(table);
	if (width)
		fit(table, width - strlen(indent));
	for (size_t number = 0; table->rows && number <= table->rows; number++)
		TRY(write_line(out, table, number, indent));
	return 0;
}

int table_write(FILE *out, struct table *table, const char *indent, unsigned width)
{
	int error = table->error ? table->error : write_lines(out, table, indent, width);

	vec_for_each(cell, &table->cells)
		free(*cell);
	free(table->cells.v);
	free(table->columns.v);
	return error;
}

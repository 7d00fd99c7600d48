/* Our own table, as written and as it comes back from a spreadsheet. */
#include "formats/format.h"
#include "trace/holdings.h"

#include <ctype.h>

static const char *const column_names[COLUMNS] = { "page", "snapshot", "time_ns",
						   "pid",  "space",    "write" };

/* Returns the next cell without its quotes and padding. line->at is NULL after the last. */
static struct span take_cell(struct span *line, char delimiter)
{
	struct span cell = { line->at, line->at };
	bool quoted = false;

	for (; cell.end < line->end && (quoted || *cell.end != delimiter); cell.end++)
		quoted ^= *cell.end == '"';
	line->at = cell.end < line->end ? cell.end + 1 : NULL;
	skip_separators(&cell);
	return cell;
}

static bool is_padding(struct span rest)
{
	skip_separators(&rest);
	return rest.at == rest.end;
}

/* "Time Ns" and "time-ns" are time_ns. */
static bool is_named(struct span cell, const char *name)
{
	for (; *name; name++, cell.at++)
		if (cell.at == cell.end ||
		    (tolower((unsigned char)*cell.at) != *name &&
		     !(*name == '_' && (*cell.at == ' ' || *cell.at == '-'))))
			return false;
	return is_padding(cell);
}

static unsigned find_columns(struct span line, struct layout *layout)
{
	unsigned found = 0;

	for (unsigned position = 1; line.at; position++) {
		struct span cell = take_cell(&line, layout->delimiter);

		for (size_t column = 0; column < COLUMNS; column++) {
			if (!layout->position[column] && is_named(cell, column_names[column])) {
				layout->position[column] = position;
				found++;
			}
		}
	}
	return found;
}

/* "page" alone is the title of a list of numbers, in a base that only they can tell. */
static bool parse_header(struct span line, struct layout *layout)
{
	for (const char *delimiter = ",;\t|"; *delimiter; delimiter++) {
		*layout = (struct layout){ .delimiter = *delimiter };
		if (find_columns(line, layout) >= 2 && layout->position[COLUMN_PAGE])
			return true;
	}
	return false;
}

static size_t digits_at(const char *at, const char *end)
{
	size_t count = 0;

	while (at + count < end && isdigit((unsigned char)at[count]))
		count++;
	return count;
}

/* The number of digits that follow a separator of thousands or decimals; 0 if there is none. */
static size_t digits_after_mark(struct span cell)
{
	bool marked = cell.at < cell.end && *cell.at && strchr(",.' ", *cell.at);

	return marked ? digits_at(cell.at + 1, cell.end) : 0;
}

static bool take_digits(struct span *cell, size_t digits, uint64_t *value)
{
	for (; digits; digits--)
		if (__builtin_mul_overflow(*value, 10, value) ||
		    __builtin_add_overflow(*value, *cell->at++ - '0', value))
			return false;
	return true;
}

/*
 * Every column is whole, so a mark before three digits groups thousands, and
 * one before one or two zeros is an empty fraction. "5.000" could be either.
 */
static bool parse_whole(struct span cell, uint64_t *value)
{
	size_t digits = digits_at(cell.at, cell.end), groups = 0;

	if (!digits || !take_digits(&cell, digits, value))
		return false;
	for (; digits <= 3 && digits_after_mark(cell) == 3; groups++) {
		cell.at++;
		if (!take_digits(&cell, 3, value))
			return false;
	}
	if (groups == 1 && *value % 1000 == 0 && cell.at[-4] == '.')
		return false;
	digits = digits_after_mark(cell);
	if (digits && digits <= 2 && !strncmp(cell.at + 1, "00", digits))
		cell.at += digits + 1;
	return is_padding(cell);
}

static bool parse(struct span line, const struct layout *layout, struct row *row)
{
	uint64_t values[COLUMNS] = { 0 };
	unsigned missing = 0;

	for (size_t column = 0; column < COLUMNS; column++)
		missing += layout->position[column] != 0;
	for (unsigned position = 1; missing && line.at; position++) {
		struct span cell = take_cell(&line, layout->delimiter);

		for (size_t column = 0; column < COLUMNS; column++) {
			if (layout->position[column] != position)
				continue;
			if (!parse_whole(cell, &values[column]))
				return false;
			missing--;
		}
	}
	*row = (struct row){
		.value = values[COLUMN_PAGE],
		.snapshot = values[COLUMN_SNAPSHOT],
		.time_ns = values[COLUMN_TIME],
		.pid = values[COLUMN_PID],
		.space = layout->position[COLUMN_SPACE] ? values[COLUMN_SPACE] + 1 : 0,
		.write = values[COLUMN_WRITE],
	};
	return !missing && values[COLUMN_SPACE] < SPACE_IDS && values[COLUMN_WRITE] <= 1;
}

static const char *heading(const struct trace_header *header)
{
	return header->has_writes ? "snapshot,time_ns,pid,page,space,write\n"
				  : "snapshot,time_ns,pid,page,space\n";
}

static char *print_cell(char *out, uint64_t value)
{
	out = print_decimal(out, value);
	*out++ = ',';
	return out;
}

/* In an ordered trace each reference is a snapshot of its own. */
static char *print(char *out, const struct trace_header *header,
		   const struct pagetrail_batch *batch, size_t i)
{
	uint64_t key = header->counts_once ? name_origin(batch->pages[i]) : batch->pages[i];
	uint32_t space = header->has_processes ? PAGETRAIL_SPACE(key) : 0;
	const struct pagetrail_process *process = batch_process(batch, space);

	out = print_cell(out, batch->snapshot ? batch->snapshot->index : batch_tick(batch, i) - 1);
	out = print_cell(out, batch->time_ns);
	out = print_cell(out, process ? process->space->pid : 0);
	out = print_cell(out, header->has_processes ? PAGETRAIL_PAGE(key) : key);
	out = print_cell(out, space);
	if (header->has_writes)
		out = print_cell(out, batch_is_write(batch, i));
	return out - 1;
}

const struct format format_csv = {
	.name = "csv",
	.shape =
		"a whole number in every column (a spreadsheet must not round them, as in 3.4E+10)",
	.parse = parse,
	.parse_header = parse_header,
	.print = print,
	.heading = heading,
};

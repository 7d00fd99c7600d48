/* Our own table, as written and as it comes back from a spreadsheet. */
#include "formats/cells.h"
#include "formats/table.h"
#include "trace/page_names.h"

#define OUR_COLUMNS "snapshot,time_ns,pid,page,space,write"

/* "page" alone is the title of a list of numbers, in a base that only they can tell. */
static bool parse_header(struct span line, const struct column_choice *choice,
			 struct layout *layout)
{
	for (const char *delimiter = ",;\t|"; *delimiter; delimiter++) {
		layout->delimiter = *delimiter;
		if (memchr(line.at, *delimiter, span_length(line)) &&
		    table_match_headings(line, choice, layout) >= 2 &&
		    layout->position[COLUMN_ADDRESS])
			return true;
	}
	return false;
}

bool csv_locate(const struct input *input, struct layout *layout)
{
	struct layout found = { .format = &format_csv, .time_unit_ns = 1 };
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, SAMPLE_BYTES);
	struct column_choice choice;
	struct span line;

	columns_parse(OUR_COLUMNS, &choice);
	for (size_t seen = 0; seen <= TITLE_LINES_MAX && lines_next(lines, &line) > 0; seen++) {
		if (parse_header(line, &choice, &found)) {
			found.header_line = lines->number;
			found.header_cells = count_cells(line, found.delimiter);
			*layout = found;
			return true;
		}
	}
	return false;
}

static const char *heading(const struct trace_header *header)
{
	return header->has_writes ? OUR_COLUMNS "\n" : "snapshot,time_ns,pid,page,space\n";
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
	.shape = "a whole number in every column (a spreadsheet must not round them, as in "
		 "3.4E+10, nor leave doubt, as in 12.000)",
	.base = 10,
	.base_rule = BASE_USUAL,
	.is_table = true,
	.parse = table_parse,
	.print = print,
	.heading = heading,
};

#include "formats/detect.h"

/* Reads the whole lines that are buffered, through a copy of the input. */
static struct lines sample_lines(const struct input *input, struct input *copy)
{
	*copy = (struct input){ .at = input->at, .end = input->end, .finished = true };
	if (input_available(input) > SAMPLE_BYTES || !input->finished) {
		const uint8_t *limit = input->at + MIN(input_available(input), SAMPLE_BYTES),
			      *end = limit;

		while (end > input->at && end[-1] != '\n' && end[-1] != '\r')
			end--;
		copy->end = limit - end > LINE_LENGTH_MAX ? limit : end;
	}
	return (struct lines){ .input = copy };
}

bool parse_line(const struct format *format, struct span line, const struct layout *layout,
		struct row *row)
{
	*row = (struct row){ 0 };
	if (!format->parse_header)
		skip_separators(&line);
	return format->parse(line, layout, row);
}

/* Counts the lines that fit the format. A table's header row is decisive. */
static int count_fitting(const struct input *input, const struct format *format, uint64_t *count)
{
	struct input copy;
	struct lines lines = sample_lines(input, &copy);
	struct layout layout = { 0 };
	struct span line;
	struct row row;
	int more;

	*count = 0;
	for (size_t seen = 0; (more = lines_next(&lines, &line)) > 0; seen++) {
		if (!format->parse_header)
			*count += parse_line(format, line, &layout, &row);
		else if (seen <= TITLE_LINES_MAX && format->parse_header(line, &layout))
			*count = UINT64_MAX;
	}
	return more;
}

static int fail_unknown(const struct input *input)
{
	struct input copy;
	struct lines lines = sample_lines(input, &copy);
	struct span line;

	if (lines_next(&lines, &line) <= 0)
		return 0;
	return fail(EBADMSG,
		    "line %" PRIu64
		    ", '%.*s', is in no format that pagetrail knows; see --from in --help",
		    lines.number, (int)MIN(line.end - line.at, 80), line.at);
}

/*
 * Decimal numbers are hexadecimal too. Letters in hardly any lines may be a
 * slip of the hand, so the choice is announced unless it is beyond doubt.
 */
static void announce_base(const char *name, const struct format *format, uint64_t hex,
			  uint64_t decimal)
{
	if (format == &format_decimal)
		notice("%s has only digits, so it is read as decimal; --from hex or --from decimal "
		       "settles it",
		       name);
	else if (format == &format_hex && (hex - decimal) * 20 < hex)
		notice("%s is read as hex, because %" PRIu64
		       " of its first lines have letters; --from settles it",
		       name, hex - decimal);
}

int detect_text_format(const struct input *input, const char *name, const struct format **format)
{
	uint64_t best = 0, decimal = 0;

	*format = &format_hex;
	for (size_t i = 0; formats[i]; i++) {
		uint64_t count;

		if (!formats[i]->parse)
			continue;
		TRY(count_fitting(input, formats[i], &count));
		if (formats[i] == &format_decimal)
			decimal = count;
		if (count > best) {
			best = count;
			*format = formats[i];
		}
	}
	if (!best)
		return fail_unknown(input);
	announce_base(name, *format, best, decimal);
	return 0;
}

void detect_table_content(const struct input *input, const struct format *format,
			  const struct layout *layout, struct trace_header *header)
{
	struct input copy;
	struct lines lines = sample_lines(input, &copy);
	struct row row, previous = { 0 };
	struct span line;

	header->has_writes = layout->position[COLUMN_WRITE];
	for (bool first = true;
	     lines_next(&lines, &line) > 0 && parse_line(format, line, layout, &row);
	     first = false) {
		header->has_time |= row.time_ns != 0;
		header->has_processes |= row.pid != 0;
		header->has_snapshots |= !first && layout->position[COLUMN_SNAPSHOT] &&
					 row.snapshot == previous.snapshot;
		previous = row;
	}
}

/* rw, din and ucsd: a byte address and whether it was read or written. */
#include "formats/format.h"

enum din_label {
	DIN_READ,
	DIN_WRITE,
	DIN_FETCH
};

static bool parse_rw(struct span line, const struct layout *layout, struct row *row)
{
	bool address_first = take_hex(&line, &row->value);
	char kind = take_letter(&line);

	row->write = kind == 'w';
	return (kind == 'r' || kind == 'w') && (address_first || take_hex(&line, &row->value)) &&
	       at_line_end(&line);
}

static bool parse_din(struct span line, const struct layout *layout, struct row *row)
{
	const char *start = line.at;
	uint64_t label, ignored;

	/* "1,234" is a number with a thousands separator, not a write. */
	if (!take_decimal(&line, &label) || label > DIN_FETCH ||
	    (line.at == start + 2 && start[1] == ',' && line.end - line.at == 3) ||
	    !take_hex(&line, &row->value))
		return false;
	row->write = label == DIN_WRITE;
	take_hex(&line, &ignored);
	return at_line_end(&line);
}

static bool parse_ucsd(struct span line, const struct layout *layout, struct row *row)
{
	char kind = take_letter(&line);
	uint64_t instructions;

	row->write = kind == 's';
	return (kind == 'l' || kind == 's') && take_hex(&line, &row->value) &&
	       take_decimal(&line, &instructions) && at_line_end(&line);
}

static char *print_rw(char *out, const struct trace_header *header,
		      const struct pagetrail_batch *batch, size_t i)
{
	out = print_hex(out, batch->pages[i] * header->page_size, 8);
	return mempcpy(out, batch_is_write(batch, i) ? " W" : " R", 2);
}

static char *print_din(char *out, const struct trace_header *header,
		       const struct pagetrail_batch *batch, size_t i)
{
	out = mempcpy(out, batch_is_write(batch, i) ? "1 " : "0 ", 2);
	return print_hex(out, batch->pages[i] * header->page_size, 1);
}

const struct format format_rw = {
	.name = "rw",
	.shape = "a hexadecimal address, then R or W",
	.has_addresses = true,
	.has_writes = true,
	.parse = parse_rw,
	.print = print_rw,
};

const struct format format_din = {
	.name = "din",
	.shape = "0, 1 or 2, then a hexadecimal address",
	.has_addresses = true,
	.has_writes = true,
	.parse = parse_din,
	.print = print_din,
};

const struct format format_ucsd = {
	.name = "ucsd",
	.shape = "l or s, a hexadecimal address and a count",
	.has_addresses = true,
	.has_writes = true,
	.parse = parse_ucsd,
};

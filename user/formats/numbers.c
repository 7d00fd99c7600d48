/* hex, decimal and list: numbers with nothing beside them. */
#include "formats/cells.h"
#include "formats/fast_parser.h"
#include "formats/format.h"

char *print_decimal(char *out, uint64_t value)
{
	char digits[20], *first = digits + sizeof(digits);

	do
		*--first = (char)('0' + value % 10);
	while (value /= 10);
	return mempcpy(out, first, digits + sizeof(digits) - first);
}

char *print_hex(char *out, uint64_t value, unsigned least_digits)
{
	/* The count of significant bits, 64 - clz, in digits of 4 bits, rounded up. */
	unsigned needed = (67 - __builtin_clzll(value | 1)) / 4;

	for (unsigned i = MAX(needed, least_digits); i--;)
		*out++ = "0123456789abcdef"[(value >> 4 * i) & 15];
	return out;
}

static bool parse_hex(struct span line, const struct layout *layout, struct row *row)
{
	skip_separators(&line);
	row->address = line;
	return take_hex(&line, &row->value) && at_line_end(&line);
}

static bool parse_decimal(struct span line, const struct layout *layout, struct row *row)
{
	skip_separators(&line);
	row->address = line;
	if (take_decimal(&line, &row->value) && at_line_end(&line))
		return true;
	/* A spreadsheet may group thousands. A plain space more likely parts two fields. */
	line = trim_spaces(row->address);
	return !memchr(line.at, ' ', span_length(line)) && parse_whole(line, &row->value);
}

/* Takes off the brackets in which a program prints a list. */
static struct span strip_brackets(struct span line)
{
	skip_separators(&line);
	if (line.at == line.end || (*line.at != '[' && *line.at != '{'))
		return line;
	for (const char *last = line.end - 1; last > line.at; last--) {
		struct span rest = { last + 1, line.end };

		skip_separators(&rest);
		if (*last == (*line.at == '[' ? ']' : '}') && at_line_end(&rest))
			return (struct span){ line.at + 1, last };
	}
	return line;
}

/* A reference string, as a textbook prints it: "7, 0, 1, 2, 0, 3". */
static bool parse_list(struct span line, const struct layout *layout, struct row *row)
{
	line = strip_brackets(line);
	skip_separators(&line);
	row->address = line;
	if (!take_address(&line, layout, &row->value))
		return false;
	if (!at_line_end(&line))
		row->more = line;
	return true;
}

bool take_address(struct span *text, const struct layout *layout, uint64_t *value)
{
	/* Tools that write decimal also read 0x. Elsewhere it shows that decimal was wrong. */
	if (layout->base == 16 || (layout->format->base == 10 && has_hex_prefix(*text)))
		return take_hex(text, value);
	return take_decimal(text, value);
}

ALWAYS_INLINE bool hex_line(const uint8_t *at, size_t length, unsigned page_shift, uint64_t *page,
			    uint8_t *write)
{
	return read_number(at, length, 16, page);
}

ALWAYS_INLINE bool decimal_line(const uint8_t *at, size_t length, unsigned page_shift,
				uint64_t *page, uint8_t *write)
{
	return read_number(at, length, 10, page);
}

FAST_PARSER(parse_hex_fast, hex_line)
FAST_PARSER(parse_decimal_fast, decimal_line)

static char *print_hex_page(char *out, const struct trace_header *header,
			    const struct pagetrail_batch *batch, size_t i)
{
	return print_hex(out, batch->pages[i], 1);
}

static char *print_decimal_page(char *out, const struct trace_header *header,
				const struct pagetrail_batch *batch, size_t i)
{
	return print_decimal(out, batch->pages[i]);
}

const struct format format_hex = {
	.name = "hex",
	.shape = "a hexadecimal page number",
	.base = 16,
	.is_bare = true,
	.parse = parse_hex,
	.parse_fast = parse_hex_fast,
	.print = print_hex_page,
};

const struct format format_decimal = {
	.name = "decimal",
	.shape = "a decimal page number (for hexadecimal, pass --from hex)",
	.base = 10,
	.is_bare = true,
	.parse = parse_decimal,
	.parse_fast = parse_decimal_fast,
	.print = print_decimal_page,
};

const struct format format_list = {
	.name = "list",
	.shape = "page numbers, with spaces or commas between them",
	.base = 10,
	.base_rule = BASE_USUAL,
	.is_generic = true,
	.is_one_line = true,
	.parse = parse_list,
};

/* valgrind --tool=lackey --trace-mem=yes: "I  0401ab70,3", " L", " S" or " M". */
#include "formats/fast_parser.h"
#include "formats/format.h"

static bool parse(struct span line, const struct layout *layout, struct row *row)
{
	char kind;

	skip_separators(&line);
	kind = take_letter(&line);
	row->address = line;
	row->write = kind == 's' || kind == 'm';
	/* The comma is all that tells " S 1ffe,8" from ucsd's "s 0x1ffe 8". */
	return (row->write || kind == 'i' || kind == 'l') && take_hex(&line, &row->value) &&
	       memchr(row->address.at, ',', line.at - row->address.at) &&
	       take_decimal(&line, &row->bytes) && at_line_end(&line);
}

/* An access that spans two pages is left to parse(). */
ALWAYS_INLINE bool tidy_line(const uint8_t *at, size_t length, unsigned page_shift, uint64_t *page,
			     uint8_t *write)
{
	enum {
		READ = 1,
		WRITE
	};
	static const uint8_t kinds[256] = {
		[' '] = READ, ['L'] = READ, ['S'] = WRITE, ['M'] = WRITE
	};
	uint64_t address, bytes, bad = 0;
	size_t digits;

	if (unlikely(length < 7))
		return false;
	digits = at[length - 2] == ',' ? 1 : 2;
	bytes = read_digits(at + length - digits, digits, 10, &bad);
	/* An XOR is 0 if the byte is the one expected, so one branch serves for all tests. */
	bad |= (kinds[at[1]] == 0) | (at[0] ^ (at[1] == ' ' ? 'I' : ' ')) | (at[2] ^ ' ') |
	       (at[length - digits - 1] ^ ',');
	if (!read_number(at + 3, length - digits - 4, 16, &address))
		return false;
	*page = address >> page_shift;
	*write = kinds[at[1]] == WRITE;
	return !(bad | (*page ^ (address + bytes - 1) >> page_shift));
}

FAST_PARSER(parse_fast, tidy_line)

const struct format format_lackey = {
	.name = "lackey",
	.shape = "I, L, S or M, then address,size (valgrind's --log-fd keeps the program's own "
		 "output apart)",
	.base = 16,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.parse_fast = parse_fast,
};

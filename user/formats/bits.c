/* Byte addresses written in base 2, as some courses give them: "0111100010100011". */
#include "formats/format.h"

/* Fewer digits cannot reach a second page, and are more likely a number in another base. */
#define DIGITS_LEAST 13

static bool parse(struct span line, const struct layout *layout, struct row *row)
{
	struct span digits;

	skip_separators(&line);
	digits = row->address = take_word(&line);
	if (starts_with(&digits, "0b") || starts_with(&digits, "0B"))
		digits.at += 2;
	if (span_length(digits) < DIGITS_LEAST)
		row->support = SUPPORT_AGAINST;
	if (!span_length(digits) || span_length(digits) > 64)
		return false;
	for (; digits.at < digits.end && (*digits.at == '0' || *digits.at == '1'); digits.at++)
		row->value = 2 * row->value + (*digits.at - '0');
	return digits.at == digits.end && at_line_end(&line);
}

const struct format format_bits = {
	.name = "bits",
	.shape = "byte addresses in base 2",
	.base = 2,
	.has_addresses = true,
	.is_generic = true,
	.parse = parse,
};

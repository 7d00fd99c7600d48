#include "formats/ending.h"

#include <ctype.h>

/* Short numbers, such as those that people type, vary in length as a matter of course. */
#define DIGITS_LEAST 6

static struct span find_digits(struct span text)
{
	struct span digits = { text.at + (has_hex_prefix(text) ? 2 : 0) };

	for (digits.end = digits.at; digits.end < text.end && isxdigit((unsigned char)*digits.end);)
		digits.end++;
	return digits;
}

void ending_add(struct ending *ending, struct span text)
{
	struct written *written = &ending->ring[ending->count++ % ENDING_ADDRESSES];
	struct span digits = find_digits(text);

	written->digits = span_length(digits);
	memcpy(written->leading, digits.at, MIN(written->digits, LEADING_DIGITS));
}

void ending_add_lines(struct ending *ending, struct span lines)
{
	for (const char *at = lines.end - MIN(span_length(lines), ENDING_BYTES); at < lines.end;
	     at++)
		if (at == lines.at || at[-1] == '\n')
			ending_add(ending, (struct span){ at, lines.end });
}

bool ending_is_cut(const struct ending *ending, struct span text)
{
	struct span digits = find_digits(text);
	size_t length = span_length(digits);
	bool starts_alike = false;

	if (digits.end < text.end || ending->count < 2)
		return false;
	for (size_t i = 0; i < MIN(ending->count, ENDING_ADDRESSES); i++) {
		const struct written *written = &ending->ring[i];

		if (written->digits <= length || written->digits < DIGITS_LEAST)
			return false;
		starts_alike |= !memcmp(written->leading, digits.at, MIN(length, LEADING_DIGITS));
	}
	return starts_alike;
}

#include "base/text.h"

#include <stdio.h>

static bool is_continuation(unsigned char byte)
{
	return (byte & 0xc0) == 0x80;
}

static bool is_printable(uint32_t code)
{
	if (code < 0xa0)
		return code >= 0x20 && code < 0x7f;
	return !(code >= 0x2028 && code <= 0x202e) && !(code >= 0x2066 && code <= 0x2069) &&
	       !(code >= 0xd800 && code <= 0xdfff) && code <= 0x10ffff;
}

/* The length of the printable character at `at`, or 0. */
static size_t printable_length(const unsigned char *at)
{
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	size_t length = __builtin_clz(~((uint32_t)*at << 24));
	uint32_t code = *at & (0x7fU >> length);

	if (length == 0)
		return is_printable(code);
	if (length == 1 || length > 4)
		return 0;
	for (size_t i = 1; i < length; i++) {
		if (!is_continuation(at[i]))
			return 0;
		code = code << 6 | (at[i] & 0x3f);
	}
	return code >= least[length] && is_printable(code) ? length : 0;
}

struct clean_text clean_text(const char *bytes)
{
	const unsigned char *at = (const unsigned char *)bytes;
	struct clean_text clean;
	size_t used = 0;

	while (*at && used + 5 <= sizeof(clean.text)) {
		size_t length = printable_length(at);

		if (length) {
			memcpy(clean.text + used, at, length);
			used += length;
			at += length;
		} else {
			used += snprintf(clean.text + used, 5, "\\x%02x", *at++);
		}
	}
	clean.text[used] = 0;
	return clean;
}

size_t text_width(const char *text)
{
	size_t width = 0;

	for (; *text; text++)
		width += !is_continuation(*text);
	return width;
}

size_t text_prefix(const char *text, size_t width)
{
	size_t length = 0;

	while (text[length] && (is_continuation(text[length]) || width--))
		length++;
	return length;
}

void text_write_wrapped(FILE *out, const char *lead, const char *text, unsigned width)
{
	size_t indent = text_width(lead), room = width > indent ? width - indent : SIZE_MAX;

	fputs(lead, out);
	while (text_width(text) > room) {
		size_t limit = text_prefix(text, room), length = limit;

		while (length && text[length] != ' ')
			length--;
		fprintf(out, "%.*s\n%*s", (int)(length ? length : limit), text, (int)indent, "");
		text += length ? length + 1 : limit;
	}
	fprintf(out, "%s\n", text);
}

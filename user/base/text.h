/* Making arbitrary bytes safe to show. */
#ifndef BASE_TEXT_H
#define BASE_TEXT_H

#include "base/base.h"

#include <stdio.h>

struct clean_text {
	char text[2 * ERROR_MAX];
};

/*
 * Returns valid UTF-8 in which control characters, direction overrides and
 * bytes that are not UTF-8 read as \xNN. Overlong text is cut.
 */
struct clean_text clean_text(const char *bytes);
/* Counts characters in valid UTF-8. */
size_t text_width(const char *text);
/* The bytes in its first `width` characters. */
size_t text_prefix(const char *text, size_t width);
/* Writes `text` after `lead`, wrapped to the width, if that is not 0. */
void text_write_wrapped(FILE *out, const char *lead, const char *text, unsigned width);

#endif

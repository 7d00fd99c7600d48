/* Lines of text, and the fields within one. Everything untidy is forgiven here. */
#ifndef FORMATS_LINES_H
#define FORMATS_LINES_H

#include "trace/input.h"

#define LINE_LENGTH_MAX 4096

struct span {
	const char *at, *end;
};

struct lines {
	struct input *input;
	uint64_t number; /* of the line last returned, from 1 */
};

/* Returns 1 with the next line that is neither blank nor a comment, 0 at the end, or an error. */
int lines_next(struct lines *lines, struct span *line);

/* Each of these consumes what it recognizes, and the separators after it. */
bool take_hex(struct span *text, uint64_t *value);
bool take_decimal(struct span *text, uint64_t *value);
/* A word of one letter; returns it in lower case, or 0. */
char take_letter(struct span *text);
/* Spaces, and the commas, semicolons and quotes that a spreadsheet adds. */
void skip_separators(struct span *text);
/* Whether nothing but a comment is left. */
bool at_line_end(const struct span *text);

#endif

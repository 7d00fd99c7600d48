/* Lines of text, and the fields within one. Everything untidy is forgiven here. */
#ifndef FORMATS_LINES_H
#define FORMATS_LINES_H

#include "trace/input.h"

#ifndef LINE_LENGTH_MAX
#define LINE_LENGTH_MAX 4096
#endif

struct span {
	const char *at, *end;
};

struct lines {
	struct input *input;
	uint64_t number;     /* of the line last returned, from 1 */
	bool keeps_comments; /* because a line may start with any text */
};

/* Reads the whole lines that an input has buffered, and consumes none of them. */
struct preview {
	struct input copy;
	struct lines lines;
};

/* Returns the lines among the first `bytes`, which last as long as `preview`. */
struct lines *preview_lines(struct preview *preview, const struct input *input, size_t bytes);

/* Returns 1 with the next line that is neither blank nor a comment, 0 at the end, or an error. */
int lines_next(struct lines *lines, struct span *line);

/* Each of these consumes what it recognizes, and the separators after it. */
bool take_hex(struct span *text, uint64_t *value);
bool take_decimal(struct span *text, uint64_t *value);
/* A word of one letter; returns it in lower case, or 0. */
char take_letter(struct span *text);
/* All up to the next separator. */
struct span take_word(struct span *text);
/* Spaces, and the commas, semicolons and quotes that a spreadsheet adds. */
void skip_separators(struct span *text);
/* Whether nothing but a comment is left. */
bool at_line_end(const struct span *text);
/* Takes the spaces off both ends. */
struct span trim_spaces(struct span text);
/* The prefix must not be empty. */
bool starts_with(const struct span *text, const char *prefix);
/* Whether the word is one of `words`, which are in lower case with a space after each. */
bool is_one_of(struct span word, const char *words);

static inline struct span span_of(const char *text)
{
	return (struct span){ text, text + strlen(text) };
}

static inline size_t span_length(struct span text)
{
	return text.end - text.at;
}

static inline bool has_hex_prefix(struct span text)
{
	/* Bit 5 is all that tells a lower-case letter from its capital. */
	return span_length(text) > 2 && text.at[0] == '0' && (text.at[1] | 0x20) == 'x';
}

/* The arguments for "%.*s", with which a message quotes the start of a line. */
#define QUOTED(text) (int)MIN(span_length(text), 80), (text).at

#endif

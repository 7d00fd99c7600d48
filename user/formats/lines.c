#include "formats/lines.h"

#include <ctype.h>

bool starts_with(const struct span *text, const char *prefix)
{
	size_t length = strlen(prefix);

	return (size_t)(text->end - text->at) >= length && *text->at == *prefix &&
	       !memcmp(text->at, prefix, length);
}

/* The length of a space, a no-break space, a stray byte-order mark or DOS's end of file. */
static size_t space_length(const struct span *text)
{
	if (text->at == text->end)
		return 0;
	if (*text->at == ' ' || *text->at == '\t' || *text->at == '\x1a' || *text->at == '\f')
		return 1;
	if (likely(isascii(*text->at)))
		return 0;
	if (starts_with(text, "\xc2\xa0"))
		return 2;
	return starts_with(text, "\xef\xbb\xbf") ? 3 : *text->at == '\xa0';
}

static size_t separator_length(const struct span *text)
{
	if (text->at < text->end && (*text->at == ',' || *text->at == ';' || *text->at == '"'))
		return 1;
	return space_length(text);
}

void skip_separators(struct span *text)
{
	for (size_t length; (length = separator_length(text));)
		text->at += length;
}

struct span trim_spaces(struct span text)
{
	const char *end;

	for (size_t length; (length = space_length(&text));)
		text.at += length;
	end = text.at;
	for (struct span rest = text; rest.at < rest.end;) {
		/* A lone 0xa0 here is more likely the end of a UTF-8 character than a space. */
		size_t length = *rest.at == '\xa0' ? 0 : space_length(&rest);

		rest.at += MAX(length, 1);
		end = length ? end : rest.at;
	}
	return (struct span){ text.at, end };
}

bool at_line_end(const struct span *text)
{
	return text->at == text->end || *text->at == '#' ||
	       (*text->at == '/' && starts_with(text, "//"));
}

/* A row that starts with one of these has lost its data, and must not pass for a comment. */
static bool is_spreadsheet_error(const struct span *line)
{
	static const char *const errors[] = { "#N/A",  "#VALUE!", "#REF!", "#DIV/0!",
					      "#NUM!", "#NAME?",  "#NULL!" };

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (starts_with(line, errors[i]))
			return true;
	return false;
}

/* LIRS marks sections with a star; valgrind's own lines start with ==, -- or **. */
static bool is_empty(const struct lines *lines, struct span line)
{
	skip_separators(&line);
	if ((line.at < line.end && isalnum((unsigned char)*line.at)) || is_spreadsheet_error(&line))
		return false;
	if (lines->keeps_comments)
		return line.at == line.end || starts_with(&line, "# ");
	return at_line_end(&line) || *line.at == '*' || starts_with(&line, "==") ||
	       starts_with(&line, "--") || starts_with(&line, "```");
}

/* A line ends at LF, CRLF or a lone CR. */
static int next_raw(struct lines *lines, struct span *line)
{
	struct input *input = lines->input;
	size_t length = 0, available;

	TRY(input_fill(input, LINE_LENGTH_MAX + 2));
	available = MIN(input_available(input), LINE_LENGTH_MAX + 1);
	if (!available)
		return 0;
	while (length < available && input->at[length] != '\n' && input->at[length] != '\r')
		length++;
	lines->number++;
	if (length > LINE_LENGTH_MAX)
		return fail(EBADMSG, "line %" PRIu64 " is too long: the limit is %d bytes",
			    lines->number, LINE_LENGTH_MAX);
	*line = (struct span){ (const char *)input->at, (const char *)input->at + length };
	input->at += length;
	input->at += input_starts_with(input, "\r\n", 2) ? 2 : input_available(input) > 0;
	return 1;
}

int lines_next(struct lines *lines, struct span *line)
{
	int result;

	do
		result = next_raw(lines, line);
	while (result > 0 && is_empty(lines, *line));
	return result;
}

struct lines *preview_lines(struct preview *preview, const struct input *input, size_t bytes)
{
	preview->copy = (struct input){ .at = input->at, .end = input->end, .finished = true };
	if (input_available(input) > bytes || !input->finished) {
		const uint8_t *limit = input->at + MIN(input_available(input), bytes), *end = limit;

		while (end > input->at && end[-1] != '\n' && end[-1] != '\r')
			end--;
		preview->copy.end = limit - end > LINE_LENGTH_MAX ? limit : end;
	}
	preview->lines = (struct lines){ .input = &preview->copy };
	return &preview->lines;
}

static bool end_field(struct span *text, struct span rest)
{
	if (!at_line_end(&rest) && !separator_length(&rest))
		return false;
	*text = rest;
	skip_separators(text);
	return true;
}

/* 16 if it is no digit. Setting bit 5 makes a capital lower case. */
static unsigned digit_value(char character)
{
	unsigned digit = (unsigned char)character - '0',
		 letter = ((unsigned char)character | 0x20) - 'a';

	if (digit < 10)
		return digit;
	return letter < 6 ? letter + 10 : 16;
}

ALWAYS_INLINE bool take_number(struct span *text, struct span rest, unsigned base, uint64_t *value)
{
	const char *first = rest.at;
	uint64_t sum = 0;

	for (unsigned digit; rest.at < rest.end && (digit = digit_value(*rest.at)) < base;
	     rest.at++)
		if (__builtin_mul_overflow(sum, base, &sum) ||
		    __builtin_add_overflow(sum, digit, &sum))
			return false;
	*value = sum;
	return rest.at > first && end_field(text, rest);
}

bool take_hex(struct span *text, uint64_t *value)
{
	struct span digits = *text;

	if (has_hex_prefix(digits))
		digits.at += 2;
	return take_number(text, digits, 16, value);
}

bool take_decimal(struct span *text, uint64_t *value)
{
	return take_number(text, *text, 10, value);
}

char take_letter(struct span *text)
{
	const char *letter = text->at;

	if (letter == text->end || !isalpha((unsigned char)*letter) ||
	    !end_field(text, (struct span){ letter + 1, text->end }))
		return 0;
	return (char)(*letter | 0x20);
}

struct span take_word(struct span *text)
{
	struct span word = { text->at, text->at };

	while (!at_line_end(text) && !separator_length(text))
		word.end = ++text->at;
	skip_separators(text);
	return word;
}

bool is_one_of(struct span word, const char *words)
{
	while (*words) {
		const char *at = word.at;

		for (; at < word.end && *words != ' ' && tolower((unsigned char)*at) == *words;
		     at++)
			words++;
		if (at == word.end && *words == ' ')
			return true;
		while (*words++ != ' ')
			;
	}
	return false;
}

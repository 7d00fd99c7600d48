#include "formats/cells.h"

#include <ctype.h>

static bool is_delimiter(char character, char delimiter)
{
	return character == delimiter || (delimiter == ' ' && character == '\t');
}

struct span take_cell(struct span *line, char delimiter)
{
	const char *at = line->at;
	struct span cell;

	while (at < line->end && (*at == ' ' || (*at == '\t' && delimiter != '\t')))
		at++;
	cell.at = at;
	/* A quote counts only at the start of a cell, since a key may have one anywhere. */
	for (bool has_quotes = at < line->end && *at == '"', quoted = false;
	     at < line->end && (quoted || !is_delimiter(*at, delimiter)); at++)
		quoted ^= has_quotes && *at == '"';
	cell.end = at;
	line->at = at < line->end ? at + 1 : NULL;
	if (likely(cell.at < cell.end && isalnum((unsigned char)*cell.at) &&
		   isalnum((unsigned char)cell.end[-1])))
		return cell;
	cell = trim_spaces(cell);
	if (span_length(cell) >= 2 && *cell.at == '"' && cell.end[-1] == '"')
		cell = trim_spaces((struct span){ cell.at + 1, cell.end - 1 });
	return cell;
}

size_t count_cells(struct span line, char delimiter)
{
	size_t count = 0;

	for (line = delimiter == ' ' ? trim_spaces(line) : line; line.at; count++)
		take_cell(&line, delimiter);
	return count;
}

size_t count_filled_cells(struct span line, char delimiter)
{
	size_t filled = 0;

	for (size_t count = 1; line.at; count++) {
		struct span cell = take_cell(&line, delimiter);

		if (cell.at == cell.end)
			continue;
		if (at_line_end(&cell))
			break;
		filled = count;
	}
	return filled;
}

bool has_number_cell(struct span line, char delimiter)
{
	for (uint64_t number; line.at;)
		if (parse_whole(take_cell(&line, delimiter), &number))
			return true;
	return false;
}

static int fold(char character)
{
	return character == ' ' || character == '-' ? '_' : tolower((unsigned char)character);
}

static bool is_padding(struct span rest)
{
	skip_separators(&rest);
	return rest.at == rest.end;
}

bool is_named(struct span cell, struct span name)
{
	skip_separators(&cell);
	for (; name.at < name.end; name.at++, cell.at++)
		if (cell.at == cell.end || fold(*cell.at) != fold(*name.at))
			return false;
	return is_padding(cell);
}

static size_t count_digits(const char *at, const char *end)
{
	size_t count = 0;

	while (at + count < end && isdigit((unsigned char)at[count]))
		count++;
	return count;
}

static bool take_digits(struct span *cell, size_t digits, uint64_t *value)
{
	for (; digits; digits--)
		if (__builtin_mul_overflow(*value, 10, value) ||
		    __builtin_add_overflow(*value, *cell->at++ - '0', value))
			return false;
	return true;
}

/* The bytes in a separator of thousands that three digits follow; 0 if there is none. */
static size_t group_mark_length(struct span cell)
{
	/* After the ASCII: no-break spaces, in UTF-8 and Latin-1; two thin ones; an apostrophe. */
	static const char *const marks[] = {
		",",	       ".", "'", " ", "\xc2\xa0", "\xa0", "\xe2\x80\xaf", "\xe2\x80\x89",
		"\xe2\x80\x99"
	};

	for (size_t i = 0; span_length(cell) > 3 && i < ARRAY_SIZE(marks); i++)
		if (starts_with(&cell, marks[i]))
			return count_digits(cell.at + strlen(marks[i]), cell.end) == 3
				       ? strlen(marks[i])
				       : 0;
	return 0;
}

/* Consumes a decimal mark and the digits after it, and returns those. */
static struct span take_fraction(struct span *cell)
{
	bool is_marked = cell->at < cell->end && (*cell->at == '.' || *cell->at == ',');
	size_t digits = is_marked ? count_digits(cell->at + 1, cell->end) : 0;

	cell->at += digits ? digits + 1 : 0;
	return (struct span){ cell->at - digits, cell->at };
}

static bool are_zeros(struct span digits)
{
	while (digits.at < digits.end && *digits.at == '0')
		digits.at++;
	return digits.at == digits.end;
}

/* 1.25E+02 is 125. In 1.2E+02 a digit was rounded away, unless the number is 0. */
static bool parse_scientific(struct span cell, uint64_t *value)
{
	struct span fraction;
	uint64_t exponent;

	*value = 0;
	if (!take_digits(&cell, count_digits(cell.at, cell.end), value))
		return false;
	fraction = take_fraction(&cell);
	if (!starts_with(&cell, "E+") && !starts_with(&cell, "e+"))
		return false;
	cell.at += 2;
	if (!take_decimal(&cell, &exponent) || cell.at < cell.end)
		return false;
	if (exponent > span_length(fraction))
		return !*value && are_zeros(fraction);
	return take_digits(&fraction, exponent, value) && are_zeros(fraction);
}

/*
 * The number is whole, so a mark before three digits groups thousands, and one
 * before any other count of zeros is an empty fraction. "5.000" could be either.
 */
static bool parse_grouped(struct span cell, size_t digits, uint64_t *value)
{
	size_t groups = 0;

	*value = 0;
	if (!take_digits(&cell, digits, value))
		return false;
	if (likely(cell.at == cell.end))
		return true;
	for (size_t mark; digits <= 3 && *value && (mark = group_mark_length(cell)); groups++) {
		cell.at += mark;
		if (!take_digits(&cell, 3, value))
			return false;
	}
	if (groups == 1 && *value % 1000 == 0 && cell.at[-4] == '.')
		return false;
	return are_zeros(take_fraction(&cell)) && is_padding(cell);
}

bool parse_whole(struct span cell, uint64_t *value)
{
	size_t digits;

	skip_separators(&cell);
	digits = count_digits(cell.at, cell.end);
	return digits && (parse_grouped(cell, digits, value) || parse_scientific(cell, value));
}

bool parse_scaled(struct span cell, char delimiter, uint64_t scale, uint64_t *value)
{
	struct span rest = { cell.at + count_digits(cell.at, cell.end), cell.end };
	struct span whole = { cell.at, rest.at }, fraction = take_fraction(&rest);

	/* If commas part the cells, one in a cell groups thousands. Nanoseconds are whole. */
	if (rest.at < rest.end || fraction.at == fraction.end || *whole.end == delimiter ||
	    (scale == 1 && span_length(whole) <= 3 && span_length(fraction) == 3)) {
		whole = cell;
		fraction.at = fraction.end;
	}
	if (!parse_whole(whole, value) || __builtin_mul_overflow(*value, scale, value))
		return false;
	for (; fraction.at < fraction.end; fraction.at++) {
		scale /= 10;
		if (__builtin_add_overflow(*value, (*fraction.at - '0') * scale, value))
			return false;
	}
	return true;
}

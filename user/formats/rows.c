#include "formats/rows.h"

#include "base/random.h"
#include "formats/cells.h"
#include "formats/headings.h"

#include <ctype.h>
#include <stdio.h>

/* A reference string of several lines can start like any format that has only numbers. */
static bool could_be_list(const struct rows *rows)
{
	const struct format *format = rows->layout.format;
	const struct layout list = { .format = &format_list, .base = 10 };
	struct row row = { .more = rows->line };

	if (format == &format_list ||
	    !(format == &format_din || format->is_generic || format->is_bare))
		return false;
	while (row.more.at)
		if (!parse_line(&list, row.more, &row))
			return false;
	return true;
}

/* Where the line would fit a reading that the file's start ruled against, it names the flag. */
static int fail_shape(const struct rows *rows)
{
	const struct layout *layout = &rows->layout;
	struct layout rival = { .format = layout->rival }, other_base = *layout;
	char problem[ERROR_MAX / 2];
	struct row row;

	rival.base = rival.format ? rival.format->base : 0;
	other_base.base = layout->base == 10 ? 16 : 10;
	if (layout->format->is_bare)
		other_base.format = other_base.base == 16 ? &format_hex : &format_decimal;
	if (rival.format && parse_line(&rival, rows->line, &row))
		snprintf(problem, sizeof(problem),
			 "the file's start was taken for %s, but this is %s; pass --from %s",
			 layout->format->name, rival.format->name, rival.format->name);
	else if (layout->base_is_guessed && parse_line(&other_base, rows->line, &row))
		snprintf(problem, sizeof(problem),
			 "the file's start was taken to be in base %u, but this is not; if it is "
			 "no slip, pass --base %u",
			 layout->base, other_base.base);
	else if (layout->header_cells && layout->delimiter != ' ' &&
		 count_filled_cells(rows->line, layout->delimiter) > layout->header_cells)
		snprintf(problem, sizeof(problem), SURPLUS_CELLS);
	else
		snprintf(problem, sizeof(problem), "expected %s", layout->format->shape);
	if (could_be_list(rows))
		snprintf(problem + strlen(problem), sizeof(problem) - strlen(problem),
			 "; if the file is a list of page numbers over several lines, pass --from "
			 "list");
	return rows_fail(rows, problem);
}

void rows_note(struct rows *rows, const char *note)
{
	for (size_t i = 0; i < NOTES_MAX && rows->notes[i] != note; i++) {
		if (!rows->notes[i]) {
			rows->notes[i] = note;
			notice("%s: %s", rows->name, note);
			return;
		}
	}
}

/* Numbers the keys in order of first use. Two are the same if their 64-bit hashes are. */
static int number_key(struct rows *rows)
{
	uint64_t hash = span_length(rows->row.address), number;

	for (const char *at = rows->row.address.at; at < rows->row.address.end; at++)
		hash = mix64(hash) + (unsigned char)*at;
	number = map_get(&rows->key_numbers, hash);
	rows->row.value = number ? number - 1 : rows->key_numbers.count;
	return number ? 0 : map_set(&rows->key_numbers, hash, rows->row.value + 1);
}

static void check_ending(struct rows *rows)
{
	const struct row *row = &rows->row;
	struct span rest = { row->address.at, rows->line.end };

	if (!rest.at || row->is_skipped || rows->layout.position[COLUMN_KEY] ||
	    rows->layout.format == &format_list)
		return;
	/* The input stands just past the line only if nothing ended that line. */
	if (rest.end == (const char *)rows->lines.input->at && ending_is_cut(&rows->ending, rest))
		notice("%s: line %" PRIu64
		       ", '%.*s', has no newline and a shorter address than the "
		       "lines before it, so the file may be cut off; it is read as it stands, so "
		       "remove it, or end it with a newline if it is whole",
		       rows->name, rows->lines.number, QUOTED(rows->line));
	ending_add(&rows->ending, rest);
}

/* Deals with a row that has been parsed. */
static int accept_row(struct rows *rows)
{
	const struct row *row = &rows->row;

	if (row->problem)
		return rows_fail(rows, row->problem);
	if (row->note)
		rows_note(rows, row->note);
	if (row->thread && !rows->first_thread)
		rows->first_thread = row->thread;
	else if (row->thread && row->thread != rows->first_thread)
		rows_note(rows, rows->layout.format->thread_note);
	if (unlikely(input_available(rows->lines.input) < ENDING_BYTES))
		check_ending(rows);
	rows->has_row = !row->is_skipped;
	return rows->layout.position[COLUMN_KEY] ? number_key(rows) : 0;
}

int rows_next(struct rows *rows)
{
	for (rows->has_row = false; !rows->has_row;) {
		struct span text = rows->row.more;

		if (!text.at) {
			int more = lines_next(&rows->lines, &rows->line);

			if (more <= 0)
				return more;
			text = rows->line;
		}
		if (!parse_line(&rows->layout, text, &rows->row))
			return fail_shape(rows);
		TRY(accept_row(rows));
	}
	return 0;
}

/* It starts with two letters, one of which is no hexadecimal digit; or it has four in a row. */
static bool is_word(struct span word)
{
	size_t letters = 0;
	bool is_number = true;

	for (const char *at = word.at; at < word.end; at++) {
		letters = isalpha((unsigned char)*at) || !isascii(*at) ? letters + 1 : 0;
		is_number &= isxdigit((unsigned char)*at) != 0;
		if (letters == 4 || (letters >= 2 && at + 1 - letters == word.at && !is_number))
			return true;
	}
	return false;
}

/* Digits in three groups, as in 2024-05-01 or 1/5/24. */
static bool is_date(struct span word)
{
	size_t marks = 0;

	for (const char *at = word.at + 1; at + 1 < word.end; at++)
		marks += (*at == '-' || *at == '/') && isdigit((unsigned char)at[-1]) &&
			 isdigit((unsigned char)at[1]);
	return marks == 2;
}

/* A title has a word or a date in it. Without one, a line with digits is more likely bad data. */
static bool could_be_title(struct span line)
{
	bool has_digit = false;

	for (const char *at = line.at; at < line.end; at++)
		has_digit |= isdigit((unsigned char)*at) != 0;
	for (skip_separators(&line); !at_line_end(&line);) {
		struct span word = take_word(&line);

		if (is_word(word) || is_date(word))
			return true;
	}
	return !has_digit;
}

/* A table's row has words in it too, but also numbers that are whole cells. */
static bool is_bad_row(const struct rows *rows)
{
	char delimiter = rows->layout.delimiter;

	return delimiter && delimiter != ' ' && has_number_cell(rows->line, delimiter);
}

/*
 * Any text is a key, so a header row can pass for the first row. Two usual headings show that it
 * is none. One may be a key by chance, so that row is kept.
 */
static bool take_header_of_keys(struct rows *rows)
{
	struct layout *layout = &rows->layout;
	size_t headings;

	if (!layout->position[COLUMN_KEY] || layout->header_line ||
	    has_number_cell(rows->line, layout->delimiter))
		return false;
	headings = count_usual_headings(rows->line, layout->delimiter);
	if (!headings)
		return false;
	notice("%s: line %" PRIu64 ", '%.*s', %s; key=%.*s in --columns settles that it is one",
	       rows->name, rows->lines.number, QUOTED(rows->line),
	       headings > 1 ? "is taken for a header row"
			    : "is read as data, but could be a header row",
	       QUOTED(rows->row.address));
	if (headings == 1)
		return false;
	layout->header_line = rows->lines.number;
	layout->header_cells = count_cells(rows->line, layout->delimiter);
	return true;
}

/* Returns 1 with the first line of data parsed, or 0 if there is none. */
static int skip_titles(struct rows *rows)
{
	const struct layout *layout = &rows->layout;
	size_t titles = 0;
	int more;

	while ((more = lines_next(&rows->lines, &rows->line)) > 0) {
		bool precedes_header = rows->lines.number < layout->header_line;

		if (rows->lines.number == layout->header_line)
			continue;
		if (!precedes_header && parse_line(layout, rows->line, &rows->row)) {
			if (take_header_of_keys(rows))
				continue;
			return 1;
		}
		if (!precedes_header && (layout->header_line || titles++ == TITLE_LINES_MAX ||
					 !could_be_title(rows->line) || is_bad_row(rows)))
			return fail_shape(rows);
		notice("%s: line %" PRIu64 ", '%.*s', is taken for a title", rows->name,
		       rows->lines.number, QUOTED(rows->line));
	}
	return !more && titles ? fail(EBADMSG, "it holds no references: no line is %s",
				      layout->format->shape)
			       : more;
}

int rows_start(struct rows *rows)
{
	int found = skip_titles(rows);

	TRY(found);
	rows->lines.keeps_comments = rows->layout.position[COLUMN_KEY] == 1;
	if (found)
		TRY(accept_row(rows));
	if (found && !rows->has_row)
		TRY(rows_next(rows));
	return rows->has_row ? 0 : fail_empty();
}

void rows_free(struct rows *rows)
{
	input_close(rows->lines.input);
	map_free(&rows->key_numbers);
	free(rows->name);
}

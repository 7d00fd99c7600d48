#include "formats/headings.h"

#include "formats/cells.h"

#include <stdio.h>

#define ADDRESS_HEADINGS "address addresses addr vaddr paddr "

static const struct usual_heading {
	const char *words;
	const char *kind; /* in --columns; NULL if the heading alone does not get it read */
	enum column column;
} usual_headings[] = {
	{ PAGE_HEADINGS, "page", COLUMN_ADDRESS },
	{ ADDRESS_HEADINGS, "address", COLUMN_ADDRESS },
	{ "time timestamp time_s time_ms time_us time_ns ", "time", COLUMN_TIME },
	{ "pid ", "pid", COLUMN_PID },
	{ "op operation rw r/w write ", "op", COLUMN_OPERATION },
	{ "size ", "size", COLUMN_SIZE },
	{ "key keys id object obj obj_id object_id item name url path file filename type action "
	  "command method value index step offset lba lbn " },
};

bool is_address_heading(struct span text)
{
	struct span word;

	skip_separators(&text);
	do
		word = take_word(&text);
	while (is_one_of(word, "virtual physical logical memory byte "));
	return is_one_of(word, ADDRESS_HEADINGS) && at_line_end(&text);
}

static const struct usual_heading *find_usual(struct span cell)
{
	for (size_t i = 0; i < ARRAY_SIZE(usual_headings); i++)
		if (is_one_of(cell, usual_headings[i].words))
			return &usual_headings[i];
	return NULL;
}

size_t count_usual_headings(struct span line, char delimiter)
{
	size_t count = 0;

	while (line.at)
		count += find_usual(take_cell(&line, delimiter)) != NULL;
	return count;
}

static void add_heading(struct headings *headings, struct span cell, unsigned position)
{
	const struct usual_heading *usual = find_usual(cell);
	size_t used = strlen(headings->columns);

	if (!usual || !usual->kind || headings->choice.heading[usual->column].at)
		return;
	headings->choice.heading[usual->column] = cell;
	headings->choice.counts_pages |= is_one_of(cell, PAGE_HEADINGS);
	headings->rules_out_label |=
		headings->choice.counts_pages ||
		(position == 1 && (usual->column == COLUMN_TIME || usual->column == COLUMN_PID)) ||
		(position == 2 && usual->column == COLUMN_SIZE);
	snprintf(headings->columns + used, sizeof(headings->columns) - used, "%s%s=%u",
		 used ? "," : "", usual->kind, position);
}

/* A title also has blanks between its words, so with blanks every word must be a heading. */
static bool read_headings(struct span line, struct span below, char delimiter,
			  struct headings *headings)
{
	size_t cells = count_cells(line, delimiter);

	if (cells < 2 || has_number_cell(line, delimiter) ||
	    cells > count_cells(below, delimiter) ||
	    (delimiter == ' ' && count_usual_headings(line, delimiter) < cells))
		return false;
	*headings = (struct headings){ 0 };
	for (unsigned position = 1; line.at; position++)
		add_heading(headings, take_cell(&line, delimiter), position);
	return headings->choice.heading[COLUMN_ADDRESS].at;
}

bool headings_find(const struct input *input, struct headings *headings)
{
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, SAMPLE_BYTES);
	struct span line, below;

	if (lines_next(lines, &line) <= 0)
		return false;
	for (size_t seen = 0; seen <= TITLE_LINES_MAX && lines_next(lines, &below) > 0; seen++) {
		for (const char *delimiter = DELIMITERS; *delimiter; delimiter++)
			if (read_headings(line, below, *delimiter, headings))
				return true;
		line = below;
	}
	return false;
}

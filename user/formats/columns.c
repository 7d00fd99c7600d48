/* --columns: its text, and finding those columns in any delimited file. */
#include "formats/cells.h"
#include "formats/headings.h"

#include <ctype.h>

/* The lines that choose among the delimiters. */
#define LINES_COMPARED 64

static const struct role {
	const char *name;
	enum column column;
	uint64_t time_unit_ns;
} roles[] = {
	{ "address", COLUMN_ADDRESS },
	{ "page", COLUMN_ADDRESS },
	{ "key", COLUMN_KEY },
	{ "op", COLUMN_OPERATION },
	{ "write", COLUMN_OPERATION },
	{ "size", COLUMN_SIZE },
	{ "pid", COLUMN_PID },
	{ "space", COLUMN_SPACE },
	{ "snapshot", COLUMN_SNAPSHOT },
	{ "time", COLUMN_TIME },
	{ "time_s", COLUMN_TIME, SECOND },
	{ "time_ms", COLUMN_TIME, MILLISECOND },
	{ "time_us", COLUMN_TIME, MICROSECOND },
	{ "time_100ns", COLUMN_TIME, 100 },
	{ "time_ns", COLUMN_TIME, 1 },
};

static bool is_chosen(const struct column_choice *choice, enum column column)
{
	return choice->position[column] || choice->heading[column].at;
}

static const struct role *find_role(struct span name)
{
	for (size_t i = 0; i < ARRAY_SIZE(roles); i++)
		if (is_named(name, span_of(roles[i].name)))
			return &roles[i];
	return NULL;
}

/* "role=number", "role=heading", or a role that is its own heading. */
static int parse_item(struct span item, struct column_choice *choice)
{
	struct span name = take_cell(&item, '=');
	struct span place = item.at ? take_cell(&item, ',') : name, digits = place;
	const struct role *role = find_role(name);
	uint64_t position;

	if (!role)
		return fail(EINVAL,
			    "'%.*s' is not a kind of column; choose from address, page, key, op, "
			    "size, pid, space, snapshot, time, time_s, time_ms, time_us, "
			    "time_100ns and time_ns",
			    QUOTED(name));
	if (is_chosen(choice, role->column))
		return fail(EINVAL, "'%s' repeats an earlier column", role->name);
	if (place.at == place.end)
		return fail(EINVAL, "'%s=' needs a column's number or heading", role->name);
	if (!take_decimal(&digits, &position) || digits.at < digits.end)
		choice->heading[role->column] = place;
	else if (position && position <= LINE_LENGTH_MAX)
		choice->position[role->column] = position;
	else
		return fail(EINVAL, "columns are numbered from 1 to %d", LINE_LENGTH_MAX);
	choice->counts_pages |= !strcmp(role->name, "page");
	choice->time_unit_ns += role->time_unit_ns;
	return 0;
}

int columns_parse(const char *text, struct column_choice *choice)
{
	*choice = (struct column_choice){ 0 };
	for (struct span rest = span_of(text); rest.at;)
		TRY(parse_item(take_cell(&rest, ','), choice));
	if (is_chosen(choice, COLUMN_ADDRESS) == is_chosen(choice, COLUMN_KEY))
		return fail(EINVAL, "name one of address, page and key, as in address=2,op=1");
	return 0;
}

static unsigned count_headings(const struct column_choice *choice)
{
	unsigned count = 0;

	for (size_t column = 0; column < COLUMNS; column++)
		count += choice->heading[column].at != NULL;
	return count;
}

static bool has_digit(struct span line)
{
	while (line.at < line.end && !isdigit((unsigned char)*line.at))
		line.at++;
	return line.at < line.end;
}

/* Neither the base nor the unit of time is known yet. */
static bool is_row(struct span line, struct layout layout)
{
	struct row row;

	layout.time_unit_ns = 1;
	layout.base = 16;
	if (parse_line(&layout, line, &row))
		return true;
	layout.base = 10;
	return parse_line(&layout, line, &row);
}

/* The first lines of a file. */
struct top {
	struct span lines[LINES_COMPARED];
	uint64_t numbers[LINES_COMPARED];
	size_t count;
};

/* Any text is a key, so a header shows only by having no digits, above lines that all have. */
static bool starts_with_words(const struct top *top, size_t first)
{
	for (size_t i = first + 1; i < top->count; i++)
		if (!has_digit(top->lines[i]))
			return false;
	return first + 1 < top->count && !has_digit(top->lines[first]);
}

/* Whether a line that is no row heads the row below it, and is not just a title. */
static bool is_header(struct span line, struct span below, char delimiter)
{
	size_t cells = count_cells(line, delimiter), cells_below = count_cells(below, delimiter);

	return !has_number_cell(line, delimiter) &&
	       (cells == cells_below || (cells > 1 && cells < cells_below &&
					 count_usual_headings(line, delimiter) == cells));
}

static void set_header(const struct top *top, size_t index, struct layout *layout)
{
	layout->header_line = top->numbers[index];
	layout->header_cells = count_cells(top->lines[index], layout->delimiter);
}

/* Returns the index of the first row under the layout's delimiter, or top->count. */
static size_t find_first_row(const struct top *top, const struct column_choice *choice,
			     struct layout *layout)
{
	unsigned headings = count_headings(choice);

	for (size_t i = 0; i < MIN(top->count, TITLE_LINES_MAX + 1); i++) {
		if (table_match_headings(top->lines[i], choice, layout) < headings)
			continue;
		if (headings) {
			set_header(top, i, layout);
			return i + 1;
		}
		if (!is_row(top->lines[i], *layout))
			continue;
		if (i && is_header(top->lines[i - 1], top->lines[i], layout->delimiter)) {
			set_header(top, i - 1, layout);
		} else if (is_chosen(choice, COLUMN_KEY) && starts_with_words(top, i)) {
			if (is_header(top->lines[i], top->lines[i + 1], layout->delimiter))
				set_header(top, i, layout);
			layout->header_line = top->numbers[i++];
		}
		return i;
	}
	return top->count;
}

/* A row counts double if the delimiter splits it, into as many cells as the first row. */
static size_t score_rows(const struct top *top, size_t first, const struct layout *layout)
{
	size_t score = layout->header_line != 0;

	for (size_t i = first; i < top->count; i++) {
		size_t cells = count_cells(top->lines[i], layout->delimiter);

		/* Under a single heading, a comma is more likely to group thousands. */
		if (layout->header_cells == 1 &&
		    count_filled_cells(top->lines[i], layout->delimiter) > 1)
			continue;
		if (is_row(top->lines[i], *layout))
			score += 1 + (cells > 1 &&
				      cells == count_cells(top->lines[first], layout->delimiter));
	}
	return score;
}

static void copy_headings(struct span line, const struct layout *layout,
			  struct column_choice *choice)
{
	for (unsigned position = 1; line.at; position++) {
		struct span cell = take_cell(&line, layout->delimiter);

		for (size_t column = 0; column < COLUMNS; column++)
			if (layout->position[column] == position)
				choice->heading[column] = cell;
	}
}

static int fail_absent(const struct top *top, const struct column_choice *choice)
{
	if (count_headings(choice))
		return fail(EBADMSG,
			    "no header row has all the headings that --columns names; its first "
			    "line is '%.*s'",
			    QUOTED(top->lines[0]));
	if (top->count == 1 && !has_digit(top->lines[0]))
		return fail_empty();
	return fail(EBADMSG, "line %" PRIu64 ", '%.*s': expected %s", top->numbers[top->count > 1],
		    QUOTED(top->lines[top->count > 1]), format_columns.shape);
}

int columns_locate(const struct input *input, struct column_choice *choice, struct layout *layout)
{
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, SAMPLE_BYTES);
	struct top top = { .count = 0 };
	size_t best = 0;
	int more = 0;

	while (top.count < LINES_COMPARED && (more = lines_next(lines, &top.lines[top.count])) > 0)
		top.numbers[top.count++] = lines->number;
	TRY(more);
	if (!top.count)
		return fail_empty();
	for (const char *delimiter = DELIMITERS; *delimiter; delimiter++) {
		struct layout tried = { .format = &format_columns, .delimiter = *delimiter };
		size_t first = find_first_row(&top, choice, &tried);
		size_t score = score_rows(&top, first, &tried);

		if (score > best) {
			best = score;
			*layout = tried;
		}
	}
	if (!best)
		return fail_absent(&top, choice);
	for (size_t i = 0; i < top.count; i++)
		if (top.numbers[i] == layout->header_line)
			copy_headings(top.lines[i], layout, choice);
	return 0;
}

const struct format format_columns = {
	.name = "columns",
	.shape =
		"a number in each column that --columns names, but for a key, and for an operation "
		"such as R, W, read, write, get or set",
	.base_rule = BASE_GUESSED,
	.has_addresses = true,
	.is_table = true,
	.parse = table_parse,
};

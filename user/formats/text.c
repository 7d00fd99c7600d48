/* The source for every text format: it turns rows into batches. */
#include "formats/detect.h"

#include <ctype.h>

/* No instruction moves more; XSAVE with every extension takes about 11 KiB. */
#define ACCESS_BYTES_MAX 65536
#define COUNTER_MAX (UINT64_C(1) << 62)
/* After an untidy line, the fast parser is tried again at growing distances up to this. */
#define BACKOFF_MAX 256

struct text {
	struct source source;
	const struct format *format;
	struct lines lines;
	struct layout layout;
	unsigned page_shift;
	struct span line;
	struct row row;
	bool has_row; /* `row` has been parsed, but is in no batch yet */
	uint64_t time_origin, backoff, untidy;
	struct map space_of_pid;
	struct space_table spaces;
	struct references references;
	struct held_batch batch;
	struct map position_of_space; /* in the batch's processes, from 1 */
};

static int fail_line(const struct text *text, const char *problem, const char *detail)
{
	return fail(EBADMSG, "line %" PRIu64 ", '%.*s': %s%s", text->lines.number,
		    (int)MIN(text->line.end - text->line.at, 80), text->line.at, problem, detail);
}

static int fail_shape(const struct text *text)
{
	return fail_line(text, "expected ", text->format->shape);
}

static int read_row(struct text *text)
{
	int more = lines_next(&text->lines, &text->line);

	if (more > 0 && !parse_line(text->format, text->line, &text->layout, &text->row))
		return fail_shape(text);
	text->has_row = more > 0;
	return more;
}

/* A title has a word in it. Without one, the line is more likely bad data. */
static bool could_be_title(struct span line)
{
	bool has_digit = false;
	size_t letters = 0;

	for (; line.at < line.end && letters < 4; line.at++) {
		letters = isalpha((unsigned char)*line.at) || !isascii(*line.at) ? letters + 1 : 0;
		has_digit |= isdigit((unsigned char)*line.at) != 0;
	}
	return letters == 4 || !has_digit;
}

static int skip_titles(struct text *text, const char *name)
{
	const struct format *format = text->format;

	for (size_t skipped = 0;; skipped++) {
		int more = lines_next(&text->lines, &text->line);

		if (more <= 0)
			return more < 0 || !skipped
				       ? more
				       : fail(EBADMSG, "no line is %s",
					      format->parse_header
						      ? "a header row that names a page column"
						      : format->shape);
		if (format->parse_header && format->parse_header(text->line, &text->layout))
			return 0;
		text->has_row =
			!format->parse_header && parse_line(format, text->line, NULL, &text->row);
		if (text->has_row)
			return 0;
		if (skipped == TITLE_LINES_MAX || !could_be_title(text->line))
			return format->parse_header ? fail_line(text, "expected a header row", "")
						    : fail_shape(text);
		notice("%s: line %" PRIu64 ", '%.*s', is taken for a title", name,
		       text->lines.number, (int)MIN(text->line.end - text->line.at, 80),
		       text->line.at);
	}
}

static int find_space(struct text *text, const struct pagetrail_space **space)
{
	const struct row *row = &text->row;
	uint64_t number = row->space ? row->space : map_get(&text->space_of_pid, row->pid);

	if (!number) {
		number = text->space_of_pid.count + 1;
		TRY(map_set(&text->space_of_pid, row->pid, number));
	}
	if (row->pid > UINT32_MAX || number > SPACE_IDS)
		return fail_line(text, "the PID is too large, or there are too many", "");
	*space = space_table_get(&text->spaces, number - 1);
	if (*space && (*space)->pid == row->pid)
		return 0;
	TRY(space_table_define(
		&text->spaces,
		&(struct pagetrail_space){ .id = number - 1, .pid = row->pid, .name = "" }));
	*space = space_table_get(&text->spaces, number - 1);
	return 0;
}

/* Turns the page number into a key, and counts it for its process. */
static int add_to_process(struct text *text, uint64_t *page)
{
	struct processes *processes = &text->batch.processes;
	const struct pagetrail_space *space;
	uint64_t position;

	TRY(find_space(text, &space));
	/* A kernel address loses only copies of its sign bit. */
	if (*page != PAGETRAIL_PAGE(*page) &&
	    (!text->format->has_addresses ||
	     (text->page_shift < 12 && (int64_t)text->row.value >= 0)))
		return fail_line(text, "the page is beyond any address space", "");
	*page = page_key(space->id, PAGETRAIL_PAGE(*page));
	position = map_get(&text->position_of_space, space->id);
	if (!position) {
		TRY(processes_add(processes, (struct pagetrail_process){ .space = space }));
		position = processes->n;
		TRY(map_set(&text->position_of_space, space->id, position));
	}
	processes->v[position - 1].accessed++;
	return 0;
}

static int add_row(struct text *text)
{
	const struct row *row = &text->row;
	uint64_t last_byte = row->value + subtract_or_zero(row->bytes, 1);
	uint64_t first = row->value >> text->page_shift, last = last_byte >> text->page_shift;

	if (row->bytes > ACCESS_BYTES_MAX || last_byte < row->value)
		return fail_line(text, "the size is absurd: the limit is 65536 bytes", "");
	if (text->references.pages.n >= SNAPSHOT_PAGES_MAX)
		return fail_line(text, "the snapshot has too many rows", "");
	for (uint64_t i = 0; i <= last - first; i++) {
		uint64_t page = first + i;

		if (text->source.header.has_processes)
			TRY(add_to_process(text, &page));
		TRY(references_add(&text->references, page, row->write, 0));
	}
	text->has_row = false;
	return 0;
}

/* Samples from different CPUs arrive slightly out of order; time never runs backwards here. */
static uint64_t row_time(const struct text *text)
{
	uint64_t time = subtract_or_zero(text->row.time_ns, text->time_origin);

	return text->source.header.has_time ? MAX(time, text->batch.time_ns) : 0;
}

static bool batch_is_complete(const struct text *text)
{
	const struct held_batch *batch = &text->batch;

	if (batch->has_snapshot)
		return text->row.snapshot != batch->snapshot.index;
	return text->references.pages.n >= BATCH_REFERENCES || row_time(text) != batch->time_ns ||
	       (batch->processes.n && batch->processes.v[0].space->pid != text->row.pid);
}

static int start_batch(struct text *text)
{
	struct held_batch *batch = &text->batch;

	if (text->row.snapshot > COUNTER_MAX || text->row.time_ns > COUNTER_MAX)
		return fail_line(text, "the snapshot number or time is absurd", "");
	if (text->row.snapshot < batch->snapshot.index)
		return fail_line(text, "the snapshot number falls; sort the rows by snapshot", "");
	batch->tick += batch->span;
	batch->has_snapshot = text->source.header.has_snapshots;
	batch->snapshot.index = text->row.snapshot;
	batch->snapshot.interval_ns = row_time(text) - batch->time_ns;
	batch->time_ns = row_time(text);
	processes_clear(&batch->processes);
	map_clear(&text->position_of_space);
	references_clear(&text->references);
	TRY(vec_reserve(&text->references.pages, BATCH_REFERENCES + 64));
	return vec_reserve(&text->references.writes, BATCH_REFERENCES + 64);
}

static void take_tidy_lines(struct text *text)
{
	size_t taken;

	if (!text->format->parse_fast || text->untidy++ < text->backoff)
		return;
	taken = text->format->parse_fast(text->lines.input, text->page_shift, &text->references);
	text->lines.number += taken;
	text->backoff = taken ? 0 : MIN(2 * text->backoff + 1, BACKOFF_MAX);
	text->untidy = 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct text *text = (struct text *)source;
	struct held_batch *held = &text->batch;

	if (!text->has_row)
		return 0;
	TRY(start_batch(text));
	do {
		TRY(add_row(text));
		take_tidy_lines(text);
		TRY(read_row(text));
	} while (text->has_row && !batch_is_complete(text));
	held->span = held->snapshot.accessed = text->references.pages.n;
	processes_sort(&held->processes);
	*batch = held_batch_view(held);
	references_lend(&text->references, batch);
	return 1;
}

static int start(struct text *text, const char *name, uint64_t page_size)
{
	struct trace_header *header = &text->source.header;
	struct input *input = text->lines.input;

	TRY(input_fill(input, SAMPLE_BYTES));
	if (!text->format)
		TRY(detect_text_format(input, name, &text->format));
	text->source.format = text->format->name;
	*header = header_new(text->format->name);
	header->has_writes = text->format->has_writes;
	header->has_time = header->has_processes = text->format->has_samples;
	if (text->format->has_addresses) {
		header->page_size = page_size ? page_size : DEFAULT_PAGE_SIZE;
		text->page_shift = __builtin_ctzll(header->page_size);
	}
	TRY(skip_titles(text, name));
	if (text->format->parse_header) {
		detect_table_content(input, text->format, &text->layout, header);
		TRY(read_row(text));
	}
	if (!text->has_row)
		notice("%s holds no references", name);
	if (text->format->has_samples)
		text->time_origin = text->row.time_ns;
	text->references.has_writes = header->has_writes;
	return 0;
}

static void free_text(struct source *source)
{
	struct text *text = (struct text *)source;

	input_close(text->lines.input);
	map_free(&text->space_of_pid);
	map_free(&text->position_of_space);
	space_table_free(&text->spaces);
	references_free(&text->references);
	held_batch_free(&text->batch);
	free(text);
}

int text_open(struct input *input, const char *name, const struct format *format,
	      uint64_t page_size, struct source **source)
{
	struct text *text = calloc(1, sizeof(*text));
	int error;

	if (!text) {
		input_close(input);
		return fail_memory();
	}
	text->source = (struct source){ .next = next, .free = free_text };
	text->format = format;
	text->lines.input = input;
	error = start(text, name, page_size);
	if (error < 0) {
		free_text(&text->source);
		return error;
	}
	*source = &text->source;
	return 0;
}

/* The source for every text format: it turns rows into batches. */
#include "base/sort.h"
#include "formats/content.h"
#include "formats/detect.h"
#include "formats/evidence.h"
#include "formats/rows.h"

/* No instruction moves more; XSAVE with every extension takes about 11 KiB. */
#define ACCESS_BYTES_MAX 65536
/* A table's row may be a request to a disk. */
#ifndef REQUEST_PAGES_MAX
#define REQUEST_PAGES_MAX 65536
#endif
#define COUNTER_MAX (UINT64_C(1) << 62)
/* After an untidy line, the fast parser is tried again at growing distances up to this. */
#define BACKOFF_MAX 256
/* The numbers in each batch that are checked against a guessed unit. */
#define UNIT_PROBES 32
/* Samples from different CPUs arrive out of order by less than this. */
#define DISORDER_NS (10 * MILLISECOND)

struct text {
	struct source source;
	struct rows rows;
	struct timeline timeline;
	unsigned page_shift; /* from a row's value to its page */
	/* The same for bare numbers, a batch at a time, so that their parser need not shift. */
	unsigned batch_shift;
	uint64_t backoff; /* lines to wait before trying the fast parser again */
	uint64_t untidy;  /* lines since it was last tried */
	struct map space_of_pid;
	struct space_table spaces;
	struct references references;
	struct held_batch batch;
	struct map position_of_space; /* in the batch's processes, from 1 */
};

static int find_space(struct text *text, const struct pagetrail_space **space)
{
	const struct row *row = &text->rows.row;
	uint64_t number = row->space ? row->space : map_get(&text->space_of_pid, row->pid);

	if (!number) {
		number = text->space_of_pid.count + 1;
		TRY(map_set(&text->space_of_pid, row->pid, number));
	}
	if (row->pid > UINT32_MAX || number > SPACE_IDS)
		return rows_fail(&text->rows, "the PID is too large, or there are too many");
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
	/* A kernel address, which has its top bit set, loses only copies of that bit. */
	if (*page != PAGETRAIL_PAGE(*page) &&
	    (text->rows.layout.unit != PAGETRAIL_UNIT_BYTE ||
	     (text->page_shift < 12 && (int64_t)text->rows.row.value >= 0)))
		return rows_fail(&text->rows, "the page is beyond any address space");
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

/* Adds each page that the row's size covers, from `value` on. */
static int add_access(struct text *text, uint64_t value, bool write)
{
	const struct layout *layout = &text->rows.layout;
	uint64_t bytes = text->rows.row.bytes, beyond = subtract_or_zero(bytes, 1), first, last;

	if (layout->unit == PAGETRAIL_UNIT_PAGE)
		beyond /= DEFAULT_PAGE_SIZE;
	if ((layout->unit == PAGETRAIL_UNIT_SECTOR &&
	     __builtin_mul_overflow(value, SECTOR_BYTES, &value)) ||
	    __builtin_add_overflow(value, beyond, &last))
		return rows_fail(&text->rows, "its address and size pass the end of 64 bits");
	first = value >> text->page_shift;
	last >>= text->page_shift;
	if (!layout->format->is_table && bytes > ACCESS_BYTES_MAX)
		return rows_fail(&text->rows, "the size is absurd: the limit is 65536 bytes");
	if (last - first >= REQUEST_PAGES_MAX)
		return rows_fail(&text->rows, "the size is absurd: the limit is 65536 pages");
	if (text->references.pages.n + (last - first) >= SNAPSHOT_PAGES_MAX)
		return rows_fail(&text->rows, "the snapshot has too many rows");
	for (uint64_t i = 0; i <= last - first; i++) {
		uint64_t page = first + i;

		if (text->source.header.has_processes)
			TRY(add_to_process(text, &page));
		TRY(references_add(&text->references, page, write, 0));
	}
	return 0;
}

/* The header went by the file's start, and cannot change once references have been delivered. */
static int fail_content(const struct text *text)
{
	return rows_fail(
		&text->rows,
		text->rows.layout.format->is_table
			? "no row in its first 16 MiB had a PID, a time or a shared snapshot "
			  "like this; say which columns count, as in --columns "
			  "snapshot,time_ns,pid,page,space"
			: "its first line had no PID or no time, and this one has");
}

static int add_row(struct text *text)
{
	const struct trace_header *header = &text->source.header;
	const struct row *row = &text->rows.row;

	if (unlikely((row->has_time && !header->has_time) ||
		     (row->has_pid && !header->has_processes)))
		return fail_content(text);
	TRY(add_access(text, row->value, row->write));
	return row->writeback ? add_access(text, row->writeback, true) : 0;
}

/* Time never runs backwards in a trace. */
static uint64_t row_time(const struct text *text)
{
	uint64_t time = subtract_or_zero(text->rows.row.time_ns, text->timeline.origin_ns);

	return MAX(time, text->batch.time_ns);
}

static bool batch_is_complete(const struct text *text)
{
	const struct held_batch *batch = &text->batch;

	if (batch->has_snapshot)
		return text->rows.row.snapshot != batch->snapshot.index;
	return text->references.pages.n >= BATCH_REFERENCES || row_time(text) != batch->time_ns ||
	       (batch->processes.n && batch->processes.v[0].space->pid != text->rows.row.pid);
}

/* Reads the next row, and checks its place in the order. */
static int advance(struct text *text)
{
	struct rows *rows = &text->rows;
	uint64_t snapshot = rows->row.snapshot;

	TRY(rows_next(rows));
	if (!rows->has_row)
		return 0;
	if (unlikely(rows->row.snapshot < snapshot))
		return rows_fail(rows, "the snapshot number falls; sort the rows by snapshot");
	if (unlikely(rows->layout.position[COLUMN_SNAPSHOT] && rows->row.snapshot == snapshot &&
		     !text->source.header.has_snapshots))
		return fail_content(text);
	if (unlikely(subtract_or_zero(text->timeline.origin_ns + text->batch.time_ns,
				      rows->row.time_ns) > DISORDER_NS))
		rows_note(rows, "its times fall in places, and the rows are kept in the file's "
				"order; sort them by time if that is wrong");
	return 0;
}

static int start_batch(struct text *text)
{
	struct held_batch *batch = &text->batch;
	size_t room = text->rows.layout.format->parse_fast ? BATCH_REFERENCES + 64 : 1;

	if (text->rows.row.snapshot > COUNTER_MAX || row_time(text) > COUNTER_MAX)
		return rows_fail(&text->rows, "the snapshot number or time is absurd");
	batch->tick += batch->span;
	batch->has_snapshot = text->source.header.has_snapshots;
	batch->snapshot.index = text->rows.row.snapshot;
	batch->snapshot.interval_ns = row_time(text) - batch->time_ns;
	batch->time_ns = row_time(text);
	processes_clear(&batch->processes);
	map_clear(&text->position_of_space);
	references_clear(&text->references);
	TRY(vec_reserve(&text->references.pages, room));
	return vec_reserve(&text->references.writes, room);
}

static void take_tidy_lines(struct text *text)
{
	const struct layout *layout = &text->rows.layout;
	struct input *input = text->rows.lines.input;
	const char *first = (const char *)input->at;
	size_t taken;

	if (!layout->format->parse_fast || layout->unit == PAGETRAIL_UNIT_SECTOR ||
	    text->untidy++ < text->backoff)
		return;
	taken = layout->format->parse_fast(input, text->page_shift, &text->references);
	if (layout->format->is_bare && input_available(input) < ENDING_BYTES)
		ending_add_lines(&text->rows.ending,
				 (struct span){ first, (const char *)input->at });
	text->rows.lines.number += taken;
	text->backoff = taken ? 0 : MIN(2 * text->backoff + 1, BACKOFF_MAX);
	text->untidy = 0;
}

/* Checks a few of the batch's bare numbers against the unit that the file's start suggested. */
static int check_unit(struct text *text)
{
	struct layout *layout = &text->rows.layout;
	const struct u64s *numbers = &text->references.pages;
	uint64_t room[UNIT_PROBES];
	struct u64s probes = { .v = room, .n = MIN(numbers->n, UNIT_PROBES) };

	if (!layout->unit_is_guessed || text->rows.lines.input->produced <= SAMPLE_BYTES)
		return 0;
	for (size_t i = 0; i < probes.n; i++)
		probes.v[i] = numbers->v[i * numbers->n / probes.n];
	TRY(sort_unique_u64(probes.v, &probes.n));
	if (probes.n < UNIT_PROBES / 4 || !contradicts_unit(&probes, layout))
		return 0;
	layout->unit_is_guessed = false;
	notice("%s was read as %s, by its start, but the numbers before line %" PRIu64
	       " look otherwise; --unit byte or --unit page settles it",
	       text->rows.name,
	       layout->unit == PAGETRAIL_UNIT_PAGE ? "page numbers" : "byte addresses",
	       text->rows.lines.number);
	return 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct text *text = (struct text *)source;
	struct held_batch *held = &text->batch;

	if (!text->rows.has_row)
		return 0;
	TRY(start_batch(text));
	do {
		TRY(add_row(text));
		take_tidy_lines(text);
		TRY(advance(text));
	} while (text->rows.has_row && !batch_is_complete(text));
	TRY(check_unit(text));
	for (size_t i = 0; text->batch_shift && i < text->references.pages.n; i++)
		text->references.pages.v[i] >>= text->batch_shift;
	held->span = held->snapshot.accessed = text->references.pages.n;
	processes_sort(&held->processes);
	*batch = held_batch_view(held);
	references_lend(&text->references, batch);
	return 1;
}

static int start(struct text *text, const struct pagetrail_options *options)
{
	struct trace_header *header = &text->source.header;
	struct rows *rows = &text->rows;
	struct layout *layout = &rows->layout;
	struct detection detection = { rows->lines.input, rows->name, options };

	TRY(input_fill(rows->lines.input, SAMPLE_BYTES));
	TRY(detect_layout(&detection, layout));
	text->source.format = layout->format->name;
	*header = header_new(layout->format->name);
	if (layout->unit != PAGETRAIL_UNIT_PAGE) {
		header->page_size = options->page_size ? options->page_size : DEFAULT_PAGE_SIZE;
		*(layout->format->is_bare ? &text->batch_shift : &text->page_shift) =
			__builtin_ctzll(header->page_size);
	}
	TRY(find_content(rows->lines.input, rows->name, layout, header, &text->timeline));
	text->batch.time_ns = text->timeline.start_ns;
	text->references.has_writes = header->has_writes;
	return rows_start(rows);
}

static void free_text(struct source *source)
{
	struct text *text = (struct text *)source;

	rows_free(&text->rows);
	map_free(&text->space_of_pid);
	map_free(&text->position_of_space);
	space_table_free(&text->spaces);
	references_free(&text->references);
	held_batch_free(&text->batch);
	free(text);
}

int text_open(struct input *input, const char *name, const struct format *format,
	      const struct pagetrail_options *options, struct source **source)
{
	struct text *text = calloc(1, sizeof(*text));
	int error;

	if (!text) {
		input_close(input);
		return fail_memory();
	}
	text->source = (struct source){ .next = next, .free = free_text };
	text->rows.layout.format = format;
	text->rows.lines.input = input;
	text->rows.name = strdup(name);
	error = text->rows.name ? start(text, options) : fail_memory();
	if (error < 0) {
		free_text(&text->source);
		return error;
	}
	*source = &text->source;
	return 0;
}

#include "formats/content.h"

#include "base/units.h"

/* 2001 and 2096. */
#define UNIX_NS_LEAST (SECOND * SECOND)
#define UNIX_NS_MOST (4 * SECOND * SECOND)
/* A recording's early intervals may be this many times as long as a later one. */
#define INTERVAL_SPREAD 4

struct content {
	bool has_rows, has_time, has_pid;
	bool repeats_snapshot;
	uint64_t first_time_ns, first_snapshot;
	uint64_t step_ns; /* from one snapshot or row to the next; 0 until the time moves */
};

static void add_row(struct content *content, const struct layout *layout, const struct row *row)
{
	uint64_t steps = subtract_or_zero(row->snapshot, content->first_snapshot);

	if (!content->has_rows) {
		content->first_time_ns = row->time_ns;
		content->first_snapshot = row->snapshot;
	} else if (!content->step_ns && (steps || !layout->position[COLUMN_SNAPSHOT])) {
		content->step_ns =
			subtract_or_zero(row->time_ns, content->first_time_ns) / MAX(steps, 1);
	}
	content->has_rows = true;
	content->has_time |= row->has_time;
	content->has_pid |= row->has_pid;
}

/* Our own CSV has every column, whether or not its trace had the thing; --columns names its own. */
static bool is_declared(const struct layout *layout, enum column column)
{
	return layout->position[column] && layout->format != &format_csv;
}

static bool is_settled(const struct content *content, const struct layout *layout)
{
	return content->has_rows && (!layout->position[COLUMN_TIME] || content->step_ns) &&
	       (!layout->position[COLUMN_PID] || content->has_pid) &&
	       (!layout->position[COLUMN_SNAPSHOT] || content->repeats_snapshot);
}

static struct content scan(const struct input *input, size_t bytes, const struct layout *layout)
{
	struct content content = { .has_time = is_declared(layout, COLUMN_TIME),
				   .has_pid = is_declared(layout, COLUMN_PID) ||
					      is_declared(layout, COLUMN_SPACE),
				   .repeats_snapshot = is_declared(layout, COLUMN_SNAPSHOT) };
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, bytes);
	uint64_t snapshot = 0;
	struct span line;
	struct row row;

	while (!is_settled(&content, layout) && lines_next(lines, &line) > 0) {
		if (lines->number <= layout->header_line || !parse_line(layout, line, &row) ||
		    row.is_skipped)
			continue;
		content.repeats_snapshot |= layout->position[COLUMN_SNAPSHOT] && content.has_rows &&
					    row.snapshot == snapshot;
		snapshot = row.snapshot;
		add_row(&content, layout, &row);
	}
	return content;
}

/* In our own exports the times count from the recording's start, as the snapshots' numbers do. */
static bool counts_from_zero(const struct content *content)
{
	uint64_t step = content->step_ns ? content->step_ns : 1000 * SECOND;

	return content->first_time_ns / INTERVAL_SPREAD / step <= content->first_snapshot;
}

/* A snapshot's time is its end, so the first one is taken to be as long as the next. */
static struct timeline place_origin(const struct content *content, const struct layout *layout,
				    const struct trace_header *header)
{
	uint64_t first = content->first_time_ns;
	uint64_t start = subtract_or_zero(first, header->has_snapshots ? content->step_ns : 0);

	if (layout->format != &format_csv || !counts_from_zero(content))
		return (struct timeline){ .origin_ns = start };
	return (struct timeline){ .start_ns = content->first_snapshot ? start : 0 };
}

int find_content(struct input *input, const char *name, const struct layout *layout,
		 struct trace_header *header, struct timeline *timeline)
{
	struct content content;

	for (size_t bytes = SAMPLE_BYTES;; bytes *= 16) {
		TRY(input_fill(input, bytes));
		content = scan(input, bytes, layout);
		if (is_settled(&content, layout) || input_available(input) < bytes ||
		    bytes >= LOOKAHEAD_BYTES)
			break;
	}
	header->has_writes = layout->format->has_writes || layout->position[COLUMN_OPERATION];
	header->has_time = content.has_time;
	header->has_processes = content.has_pid;
	header->has_snapshots = content.repeats_snapshot;
	*timeline = place_origin(&content, layout, header);
	if (timeline->origin_ns >= UNIX_NS_LEAST && timeline->origin_ns < UNIX_NS_MOST)
		header->start_unix_ns = timeline->origin_ns;
	if (header->has_snapshots && timeline->origin_ns)
		notice("%s: its times do not start near 0, so they are counted from %s before its "
		       "first snapshot",
		       name, show_duration(content.first_time_ns - timeline->origin_ns).text);
	return 0;
}

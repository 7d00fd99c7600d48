#include "cli/top/lines.h"

#include "base/clock.h"
#include "base/sort.h"
#include "base/text.h"
#include "base/units.h"

#include <stdio.h>

#define LINE_MAX_BYTES (sizeof(struct clean_text) + 256)

struct row {
	uint64_t pages[TOP_COLUMNS];
	uint64_t sort_key;
	size_t index; /* of its service, process or mapping */
};

struct rows {
	VEC_MEMBERS(struct row);
};

struct table {
	struct top_view *view;
	const struct top_state *state;
	size_t most_lines;
	struct rows rows[TOP_LEVELS];
};

struct text_line {
	char text[LINE_MAX_BYTES];
};

#define append(line, ...)                                                                    \
	snprintf((line)->text + strlen((line)->text), LINE_MAX_BYTES - strlen((line)->text), \
		 __VA_ARGS__)

static int add_line(struct top_view *view, enum top_level level, const struct text_line *line)
{
	TRY(vec_reserve(&view->lines, view->lines.n + 1));
	view->lines.v[view->lines.n] = (struct top_line){ strdup(line->text), level };
	return view->lines.v[view->lines.n].text ? (view->lines.n++, 0) : fail_memory();
}

/* At most five characters, in powers of 1024. */
static struct label show_size(uint64_t pages)
{
	double size = (double)pages * DEFAULT_PAGE_SIZE / KIB;
	const char *unit = "KMGTP";
	struct label label = { "0" };

	for (; size >= 1000 && unit[1]; unit++)
		size /= 1024;
	if (pages)
		snprintf(label.text, sizeof(label.text), "%.*f%c",
			 *unit == 'K' || size >= 99.95 ? 0
			 : size >= 9.995	       ? 1
						       : 2,
			 size, *unit);
	return label;
}

/* Without a space in it, so that a line splits into its columns. */
static struct label show_time(uint64_t ns)
{
	double seconds = (double)ns / SECOND;
	struct label label;

	if (seconds >= 3600)
		snprintf(label.text, sizeof(label.text), "%.3gh", seconds / 3600);
	else if (seconds >= 60)
		snprintf(label.text, sizeof(label.text), "%.3gm", seconds / 60);
	else
		snprintf(label.text, sizeof(label.text), seconds < 1 ? "%.2gs" : "%.3gs", seconds);
	return label;
}

static bool is_shown(const struct top_state *state, size_t column)
{
	return column < COLUMN_WINDOWS + state->windows.count || column == COLUMN_COLD;
}

/*
 * A window that is not yet full gets a plus, and one that the interval far exceeds has no figure.
 */
static void append_figure(struct text_line *line, const struct top_state *state,
			  const struct top_service *service, size_t column, uint64_t pages)
{
	bool is_window = column >= COLUMN_WINDOWS && column != COLUMN_COLD;
	uint64_t window_ns = is_window ? state->windows.ns[column - COLUMN_WINDOWS] : 0;
	bool is_known = service->watched_ns &&
			(column != COLUMN_COLD || service->watched_ns >= state->idle_ns) &&
			(!is_window || service->interval_ns <= 2 * window_ns);

	append(line, "%6s%c", is_known ? show_size(pages).text : "-",
	       is_known && service->watched_ns < window_ns ? '+' : ' ');
}

/* Once the next snapshot is overdue, the age of the figures takes the place of the interval. */
static struct label show_interval(const struct top_service *service)
{
	uint64_t age_ns = now_ns() - service->taken_ns;
	struct label label;

	if (age_ns <= 2 * service->interval_ns + SECOND)
		return show_time(service->interval_ns);
	snprintf(label.text, sizeof(label.text), ">%.8s", show_time(age_ns / SECOND * SECOND).text);
	return label;
}

static struct text_line start_line(const struct table *table, const struct top_service *service,
				   const struct row *row, enum top_level level)
{
	bool has_cost = level == BY_SERVICE && service->watched_ns;
	char cost[16] = "-";
	struct text_line line;

	line.text[0] = 0;
	for (size_t column = 0; column < TOP_COLUMNS; column++) {
		/* A snapshot says how many pages cannot be cleared, but not whose they are. */
		if (column == COLUMN_COLD && level != BY_SERVICE && service->has_many_unclearable)
			append(&line, "%6s ", "-");
		else if (is_shown(table->state, column))
			append_figure(&line, table->state, service, column, row->pages[column]);
	}
	if (has_cost)
		snprintf(cost, sizeof(cost), "%.2f%%",
			 100 * (cost_target_overhead(&service->cost) +
				cost_recorder_overhead(&service->cost)));
	append(&line, "%6s %5s %c%c %*s", cost, has_cost ? show_interval(service).text : "-",
	       service->sample > 1 ? '~' : '.', service->is_incomplete ? '!' : '.', 2 * (int)level,
	       "");
	return line;
}

static int compare_rows(const void *a, const void *b)
{
	const struct row *first = a, *second = b;

	return first->sort_key != second->sort_key ? compare_u64(second->sort_key, first->sort_key)
						   : compare_u64(first->index, second->index);
}

static void sort_rows(const struct table *table, struct rows *rows)
{
	vec_for_each(row, rows)
		row->sort_key = row->pages[table->view->sorted_by];
	if (rows->n)
		qsort(rows->v, rows->n, sizeof(*rows->v), compare_rows);
}

/* Adds a row for the keys in [first, end), unless none of them is resident. */
static int count_range(const struct top_service *service, uint64_t first, uint64_t end,
		       size_t index, struct rows *rows)
{
	struct row row = { .index = index };

	for (size_t i = 0; i < TOP_COLUMNS; i++)
		row.pages[i] = pageset_count_range(&service->sets[i], first, end) * service->sample;
	return row.pages[COLUMN_RESIDENT] ? vec_push(rows, row) : 0;
}

static bool is_full(const struct table *table)
{
	return table->view->lines.n >= table->most_lines;
}

static int add_mappings(struct table *table, const struct top_service *service,
			const struct pagetrail_space *space)
{
	struct rows *rows = &table->rows[BY_MAPPING];

	rows->n = 0;
	for (size_t i = 0; i < space->mapping_count; i++)
		TRY(count_range(
			service, page_key(space->id, space->mappings[i].start / DEFAULT_PAGE_SIZE),
			page_key(space->id, space->mappings[i].end / DEFAULT_PAGE_SIZE), i, rows));
	sort_rows(table, rows);
	for (size_t i = 0; i < rows->n && !is_full(table); i++) {
		const struct pagetrail_mapping *mapping = &space->mappings[rows->v[i].index];
		struct text_line line = start_line(table, service, &rows->v[i], BY_MAPPING);
		const char *file = strrchr(mapping->path, '/');

		append(&line, "%s at %" PRIx64,
		       *mapping->path ? clean_text(file ? file + 1 : mapping->path).text
				      : "[anonymous]",
		       mapping->start);
		TRY(add_line(table->view, BY_MAPPING, &line));
	}
	return 0;
}

static int add_processes(struct table *table, const struct top_service *service)
{
	struct rows *rows = &table->rows[BY_PROCESS];

	rows->n = 0;
	for (size_t i = 0; i < service->processes.n; i++) {
		uint64_t first = page_key(service->processes.v[i].space->id, 0);

		TRY(count_range(service, first, first + PAGETRAIL_PAGE(UINT64_MAX), i, rows));
	}
	sort_rows(table, rows);
	for (size_t i = 0; i < rows->n && !is_full(table); i++) {
		const struct pagetrail_space *space = service->processes.v[rows->v[i].index].space;
		struct text_line line = start_line(table, service, &rows->v[i], BY_PROCESS);

		append(&line, "%" PRIu32 " %s", space->pid, clean_text(space->name).text);
		TRY(add_line(table->view, BY_PROCESS, &line));
		if (table->view->level >= BY_MAPPING)
			TRY(add_mappings(table, service, space));
	}
	return 0;
}

static const char *last_part(const char *name)
{
	const char *slash = strrchr(name, '/');

	return slash && slash[1] ? slash + 1 : name;
}

static const char *shortest_name(const struct top_state *state, const struct top_service *service)
{
	vec_for_each(other, &state->services)
		if (*other != service &&
		    !strcmp(last_part((*other)->name), last_part(service->name)))
			return service->name;
	return last_part(service->name);
}

static int add_services(struct table *table)
{
	struct rows *rows = &table->rows[BY_SERVICE];

	for (size_t i = 0; i < table->state->services.n; i++) {
		TRY(vec_push(rows, (struct row){ .index = i }));
		memcpy(rows->v[i].pages, table->state->services.v[i]->pages,
		       sizeof(rows->v[i].pages));
	}
	sort_rows(table, rows);
	for (size_t i = 0; i < rows->n && !is_full(table); i++) {
		const struct top_service *service = table->state->services.v[rows->v[i].index];
		struct text_line line = start_line(table, service, &rows->v[i], BY_SERVICE);

		append(&line, "%s", clean_text(shortest_name(table->state, service)).text);
		TRY(add_line(table->view, BY_SERVICE, &line));
		if (table->view->level >= BY_PROCESS)
			TRY(add_processes(table, service));
	}
	return 0;
}

/* The recorder's share comes from the process's own clock, which has the display's cost too. */
static void measure_own_cost(struct top_view *view)
{
	uint64_t now = now_ns(), cpu = clock_ns(CLOCK_PROCESS_CPUTIME_ID);

	if (view->measured_ns)
		cost_add_recent(
			&view->own_cost,
			&(struct pagetrail_cost){ .period_ns = now - view->measured_ns,
						  .recorder_ns = cpu - view->measured_cpu_ns });
	view->measured_ns = now;
	view->measured_cpu_ns = cpu;
}

static int add_summary(struct top_view *view, const struct top_state *state)
{
	struct text_line line = { "" };
	uint64_t resident = 0, now = 0;
	time_t wall = time(NULL);
	double targets_lose = 0;
	struct tm local;

	view->has_figures = false;
	vec_for_each(service, &state->services) {
		resident += (*service)->pages[COLUMN_RESIDENT];
		now += (*service)->pages[COLUMN_NOW];
		targets_lose += cost_target_overhead(&(*service)->cost);
		view->has_figures |= (*service)->watched_ns > 0;
	}
	measure_own_cost(view);
	strftime(line.text, sizeof(line.text), "%T  ", localtime_r(&wall, &local));
	if (view->has_figures)
		append(&line, "%s in use of %s;", show_size(now).text, show_size(resident).text);
	else
		append(&line, "waiting for a snapshot;");
	append(&line, " cost %.2f%% to targets, %.2f%% own", 100 * targets_lose,
	       100 * cost_recorder_overhead(&view->own_cost));
	append(&line, "; cold is %s idle", show_time(state->idle_ns).text);
	return add_line(view, BY_SERVICE, &line);
}

static int add_heading(struct top_view *view, const struct top_state *state)
{
	struct text_line line = { "" };

	for (size_t column = 0; column < TOP_COLUMNS; column++) {
		struct label name = { "COLD" };

		if (!is_shown(state, column))
			continue;
		if (column < COLUMN_WINDOWS)
			name = column == COLUMN_NOW ? (struct label){ "NOW" }
						    : (struct label){ "RES" };
		else if (column != COLUMN_COLD)
			name = show_time(state->windows.ns[column - COLUMN_WINDOWS]);
		append(&line, "%6s%c", name.text, column == view->sorted_by ? '*' : ' ');
	}
	append(&line, "%6s %5s %s %s", "COST", "EVERY", "~!", "NAME");
	return add_line(view, BY_SERVICE, &line);
}

static void clear_lines(struct top_view *view)
{
	vec_for_each(line, &view->lines)
		free(line->text);
	view->lines.n = 0;
}

int top_view_update(struct top_view *view, struct top_state *state, size_t most_rows)
{
	struct table table = { view, state, MIN(most_rows, SIZE_MAX / 2) + TOP_HEADING_LINES };
	int error;

	clear_lines(view);
	pthread_mutex_lock(&state->lock);
	error = add_summary(view, state);
	if (!error)
		error = add_heading(view, state);
	if (!error)
		error = add_services(&table);
	pthread_mutex_unlock(&state->lock);
	for (size_t i = 0; i < TOP_LEVELS; i++)
		free(table.rows[i].v);
	return error;
}

void top_view_free(struct top_view *view)
{
	clear_lines(view);
	free(view->lines.v);
}

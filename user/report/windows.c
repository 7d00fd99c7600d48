#include "report/windows.h"

#include "base/json.h"
#include "trace/sample.h"

#include <math.h>

static const uint64_t clock_windows[WINDOWS_MAX] = { SECOND, 10 * SECOND, 60 * SECOND,
						     600 * SECOND };

int windows_start(struct windows *windows)
{
	const struct axis *axis = windows->axis;

	for (uint64_t i = 0, steps = 10; i < WINDOWS_MAX; i++, steps *= 10) {
		uint64_t length = axis->in_ns ? clock_windows[i] : axis->step * steps;

		if (!windows->counts_only && length >= axis->step - axis->step / 4 &&
		    length <= axis->length + axis->step / 2)
			windows->windows[windows->count++] =
				(struct window){ .length = length, .oldest = 1 };
	}
	return vec_extend(&windows->last, windows->page_index->pages.n + 1);
}

static struct recent_snapshot *recent(const struct windows *windows, uint64_t snapshot)
{
	return &windows->recent.v[snapshot - 1 - windows->forgotten];
}

static void forget_page(struct windows *windows, size_t place)
{
	uint64_t last = windows->last.v[place];

	if (!last)
		return;
	windows->touched--;
	windows->last.v[place] = 0;
	if (last > windows->forgotten)
		recent(windows, last)->pages--;
	for (size_t i = 0; i < windows->count; i++)
		windows->windows[i].size -= last >= windows->windows[i].oldest;
}

static void forget_range(struct windows *windows, uint32_t space, uint64_t start, uint64_t end)
{
	const struct page_index *page_index = windows->page_index;
	uint64_t size = page_index->header->page_size,
		 last_key = page_key(space, 0) + MIN(end / size, PAGETRAIL_PAGE(UINT64_MAX));

	for (size_t i = page_index_search(
		     page_index, page_key(space, PAGETRAIL_PAGE((start + size - 1) / size)));
	     i < page_index->pages.n && page_index->pages.v[i].key < last_key; i++)
		forget_page(windows, i + 1);
}

/* Forgets the pages in whatever `before` mapped and `after` does not. */
static void forget_unmapped(struct windows *windows, const struct pagetrail_space *before,
			    const struct pagetrail_space *after)
{
	size_t next = 0;

	for (size_t i = 0; i < before->mapping_count; i++) {
		for (uint64_t at = before->mappings[i].start, end = before->mappings[i].end;
		     at < end;) {
			while (next < after->mapping_count && after->mappings[next].end <= at)
				next++;
			if (next == after->mapping_count || after->mappings[next].start > at)
				forget_range(windows, before->id, at,
					     next == after->mapping_count
						     ? end
						     : MIN(end, after->mappings[next].start));
			at = next < after->mapping_count ? after->mappings[next].end : end;
		}
	}
}

/* Memory that has been given back is no longer anyone's working set. */
static int follow_mappings(struct windows *windows, const struct pagetrail_batch *batch)
{
	vec_for_each(before, &windows->previous) {
		const struct pagetrail_process *after = batch_process(batch, before->space->id);

		if (!after)
			forget_range(windows, before->space->id, 0, UINT64_MAX);
		else if (after->space != before->space)
			forget_unmapped(windows, before->space, after->space);
	}
	processes_clear(&windows->previous);
	for (size_t i = 0; i < batch->process_count; i++)
		TRY(processes_add(&windows->previous, batch->processes[i]));
	return 0;
}

static void slide(struct windows *windows, uint64_t now, uint64_t newest)
{
	uint64_t needed = newest + 1;

	for (struct window *window = windows->windows; window < windows->windows + windows->count;
	     window++) {
		for (; window->oldest < newest &&
		       recent(windows, window->oldest)->middle + window->length <= now;
		     window->oldest++)
			window->size -= recent(windows, window->oldest)->pages;
		needed = MIN(needed, window->oldest);
	}
	if (needed - 1 - windows->forgotten > windows->recent.n / 2) {
		windows->recent.n = newest + 1 - needed;
		memmove(windows->recent.v, recent(windows, needed),
			windows->recent.n * sizeof(*windows->recent.v));
		windows->forgotten = needed - 1;
	}
}

static int series_add(struct series *series, struct axis_range columns, uint64_t value, bool counts)
{
	series->last = value;
	for (size_t column = columns.from; column <= columns.to; column++)
		series->sums[column] += (double)value;
	series->count += counts;
	return counts ? map_set(&series->histogram, value, map_get(&series->histogram, value) + 1)
		      : 0;
}

/*
 * A process that ended in the interval counts in the snapshot's resident size. Its pages have been
 * freed and have left the working set, which must not make them look untouched.
 */
static uint64_t still_resident(const struct windows *windows, const struct pagetrail_batch *batch)
{
	const struct trace_header *header = windows->page_index->header;
	uint64_t held = 0;

	if (!header->counts_once || !header->has_residency)
		return batch->snapshot->resident;
	for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
		held += batch->snapshot->resident_by_kind[kind];
	return MIN(held, batch->snapshot->resident);
}

static int record_sizes(struct windows *windows, const struct pagetrail_batch *batch,
			struct axis_range range)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	struct axis_range columns = axis_columns(windows->axis, range);

	for (size_t column = columns.from; column <= columns.to; column++)
		windows->weights[column]++;
	windows->known_resident =
		subtract_or_zero(still_resident(windows, batch), snapshot->unclearable);
	TRY(series_add(&windows->interval, columns, snapshot->accessed, true));
	TRY(series_add(&windows->resident, columns, snapshot->resident, true));
	for (struct window *window = windows->windows; window < windows->windows + windows->count;
	     window++) {
		/* A window counts once it has been watched throughout, and not for much longer. */
		bool is_full =
			range.to - windows->watched_from + windows->axis->step / 2 >=
				window->length &&
			(!windows->axis->in_ns || range.to - range.from <= 2 * window->length);

		TRY(series_add(&window->series, columns, window->size, is_full));
		if (is_full)
			window->untouched_sum +=
				(double)subtract_or_zero(windows->known_resident, window->size);
	}
	return 0;
}

/* This runs for every reference, so it has no branch that depends on a page's past. */
static void touch_pages(struct windows *windows, const struct u32s *places, uint64_t newest)
{
	uint64_t oldest[WINDOWS_MAX], joined[WINDOWS_MAX] = { 0 }, first_touches = 0;
	uint64_t *lasts = windows->last.v, forgotten = windows->forgotten;
	struct recent_snapshot *snapshots = windows->recent.v;

	for (size_t i = 0; i < WINDOWS_MAX; i++)
		oldest[i] = windows->windows[i].oldest;
	for (size_t at = 0, count = places->n; at < count; at++) {
		uint64_t last = lasts[places->v[at]];

		lasts[places->v[at]] = newest;
		first_touches += !last;
		/* If its snapshot has left `recent`, this takes 0 from the first entry instead. */
		snapshots[MAX(last, forgotten + 1) - forgotten - 1].pages -= last > forgotten;
#pragma GCC unroll 4
		for (size_t i = 0; i < WINDOWS_MAX; i++)
			joined[i] += last < oldest[i];
	}
	windows->touched += first_touches;
	for (size_t i = 0; i < windows->count; i++)
		windows->windows[i].size += joined[i];
}

int windows_add(struct windows *windows, const struct pagetrail_batch *batch,
		const struct u32s *places)
{
	struct axis_range range = axis_range_of(windows->axis, batch);
	uint64_t newest = windows->forgotten + windows->recent.n + 1;

	if (batch->snapshot->flags & PAGETRAIL_GAP)
		windows->watched_from = range.from;
	for (size_t i = 0; i < batch->freed_count; i++)
		forget_page(windows, map_get(&windows->page_index->place_by_key, batch->freed[i]));
	if (windows->page_index->header->interval_ns && !windows->page_index->header->counts_once)
		TRY(follow_mappings(windows, batch));
	TRY(vec_push(&windows->recent, (struct recent_snapshot){ range_middle(range), places->n }));
	touch_pages(windows, places, newest);
	slide(windows, range.to, newest);
	return record_sizes(windows, batch, range);
}

/* The least value that `share` of the snapshots do not exceed. */
static uint64_t percentile(const struct series *series, const struct u64s *values, double share)
{
	uint64_t seen = 0;

	vec_for_each(value, values) {
		seen += map_get(&series->histogram, *value);
		if ((double)seen >= share * (double)series->count - 1e-9)
			return *value;
	}
	return 0;
}

/* A count of the sample's pages, scaled to the whole memory. */
static json_t *json_pages(const struct windows *windows, double pages)
{
	return json_count(llround(pages * (double)windows->page_index->header->sample));
}

static json_t *json_margin(const struct windows *windows, uint64_t pages)
{
	uint64_t one_in = windows->page_index->header->sample;

	return one_in > 1 ? json_count(llround(sample_margin(one_in, (double)pages))) : json_null();
}

static json_t *describe_means(const struct windows *windows, const struct series *series)
{
	json_t *means = json_array();

	for (size_t i = 0; i < windows->axis->columns; i++)
		json_array_append_new(
			means,
			windows->weights[i]
				? json_pages(windows, series->sums[i] / (double)windows->weights[i])
				: json_null());
	return means;
}

static json_t *describe_values(const struct windows *windows, const struct series *series,
			       const struct u64s *values, uint64_t window)
{
	const struct json_member members[] = {
		{ "window", json_count(window) },
		{ "median_pages", json_pages(windows, (double)percentile(series, values, 0.5)) },
		{ "p95_pages", json_pages(windows, (double)percentile(series, values, 0.95)) },
		{ "peak_pages", json_pages(windows, (double)percentile(series, values, 1)) },
		{ "margin_pages", json_margin(windows, percentile(series, values, 0.5)) },
		{ "series", describe_means(windows, series) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static json_t *describe_series(const struct windows *windows, const struct series *series,
			       uint64_t window)
{
	struct u64s values = { 0 };
	json_t *described = map_keys(&series->histogram, &values) == 0
				    ? describe_values(windows, series, &values, window)
				    : NULL;

	free(values.v);
	return described;
}

/* `length` is 0 for the whole recording. `window` is NULL for that, or if it never filled. */
static json_t *describe_untouched_for(const struct windows *windows, uint64_t length,
				      const struct window *window)
{
	bool is_known = length ? window != NULL : !windows->pages_missing;
	uint64_t pages =
		subtract_or_zero(windows->known_resident, window ? window->size : windows->touched);
	const struct json_member members[] = {
		{ "window", length ? json_count(length) : json_null() },
		{ "pages", is_known ? json_pages(windows, (double)pages) : json_null() },
		{ "mean_pages",
		  window ? json_pages(windows, window->untouched_sum / (double)window->series.count)
			 : json_null() },
		{ "margin_pages", is_known ? json_margin(windows, pages) : json_null() },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static json_t *describe_untouched(const struct windows *windows)
{
	json_t *rows = json_array();

	for (size_t i = 0; i < WINDOWS_MAX; i++) {
		const struct window *window = NULL;

		for (size_t j = 0; j < windows->count; j++)
			if (windows->windows[j].length == clock_windows[i] &&
			    windows->windows[j].series.count)
				window = &windows->windows[j];
		json_array_append_new(rows,
				      describe_untouched_for(windows, clock_windows[i], window));
	}
	json_array_append_new(rows, describe_untouched_for(windows, 0, NULL));
	return rows;
}

int windows_describe(const struct windows *windows, json_t *report)
{
	bool has_resident = windows->page_index->header->interval_ns && windows->resident.count;
	json_t *sets = json_array();

	TRY(json_put(report, "working_set", sets));
	if (windows->has_counts && windows->interval.count)
		TRY(json_add(sets,
			     describe_series(windows, &windows->interval, windows->axis->step)));
	for (const struct window *window = windows->windows;
	     window < windows->windows + windows->count; window++)
		if (window->series.count &&
		    window->length > windows->axis->step + windows->axis->step / 2)
			TRY(json_add(sets,
				     describe_series(windows, &window->series, window->length)));
	TRY(json_put(report, "resident",
		     has_resident ? describe_series(windows, &windows->resident, 0) : json_null()));
	if (has_resident)
		TRY(json_put(json_object_get(report, "resident"), "last_pages",
			     json_pages(windows, (double)windows->resident.last)));
	return json_put(report, "untouched",
			has_resident ? describe_untouched(windows) : json_array());
}

void windows_free(struct windows *windows)
{
	for (size_t i = 0; i < windows->count; i++)
		map_free(&windows->windows[i].series.histogram);
	map_free(&windows->interval.histogram);
	map_free(&windows->resident.histogram);
	free(windows->last.v);
	free(windows->recent.v);
	processes_free(&windows->previous);
}

#include "trace/cohorts.h"

/* Nothing is known of a gap, so every page's age starts again after it. */
static int restart(struct cohorts *cohorts, const struct pagetrail_batch *batch)
{
	cohorts->start_ns = subtract_or_zero(batch->time_ns, batch->snapshot->interval_ns);
	cohorts->reached = 0;
	cohorts->base = cohorts->now;
	for (size_t i = 0; i < cohorts->age_count; i++)
		cohorts->youngest_at[i] = cohorts->now;
	memset(cohorts->pages, 0, sizeof(cohorts->pages));
	cohorts->list.n = 0;
	return vec_push(&cohorts->list, (struct cohort){ .rank = RANK_OF_OLDEST });
}

int cohorts_begin_snapshot(struct cohorts *cohorts, const struct trace_header *header,
			   const struct pagetrail_batch *batch)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;

	/* A recording numbers its snapshots in turn, so a missing number was lost to damage. */
	cohorts->is_start = !cohorts->now || (snapshot->flags & PAGETRAIL_GAP) ||
			    (header->interval_ns && snapshot->index != cohorts->next_index);
	cohorts->next_index = snapshot->index + 1;
	if (cohorts->is_start)
		TRY(restart(cohorts, batch));
	cohorts->now++;
	return vec_push(&cohorts->list, (struct cohort){ .time_ns = batch->time_ns });
}

void cohorts_take_as_new(struct cohorts *cohorts, uint32_t pages)
{
	cohorts->touches[RANK_OF_OLDEST][0] -= pages;
	cohorts_count(cohorts, state_new(cohorts->now, 0), (int)pages);
}

/* Snapshots come a little early or late, which must not make ten intervals of 100 ms under 1 s. */
static bool has_reached(const struct trace_header *header, uint64_t idle_ns, uint64_t age_ns)
{
	return idle_ns >= age_ns - MIN(header->interval_ns / 2, age_ns / 16);
}

static void move_touched_pages(struct cohorts *cohorts)
{
	struct cohort *newest = &cohorts->list.v[cohorts->list.n - 1];

	for (size_t rank = 0; rank <= RANK_OF_OLDEST; rank++) {
		for (size_t flags = 0; flags <= STATE_FLAGS; flags++) {
			uint32_t touches = cohorts->touches[rank][flags];

			cohorts->pages[rank][flags] -= touches;
			cohorts->pages[0][flags] += touches;
			newest->pages[flags] += touches;
		}
	}
}

static void grow_older(struct cohorts *cohorts, const struct trace_header *header, uint64_t now_ns)
{
	for (size_t i = 0; i < cohorts->age_count; i++) {
		while (cohorts->youngest_at[i] + 1 < cohorts->now) {
			struct cohort *cohort =
				&cohorts->list.v[cohorts->youngest_at[i] + 1 - cohorts->base];

			if (!has_reached(header, subtract_or_zero(now_ns, cohort->time_ns),
					 cohorts->ages_ns[i]))
				break;
			for (size_t flags = 0; flags <= STATE_FLAGS; flags++) {
				cohorts->pages[i][flags] -= cohort->pages[flags];
				cohorts->pages[i + 1][flags] += cohort->pages[flags];
			}
			cohort->rank++;
			cohorts->youngest_at[i]++;
		}
	}
	while (cohorts->reached < cohorts->age_count &&
	       has_reached(header, subtract_or_zero(now_ns, cohorts->start_ns),
			   cohorts->ages_ns[cohorts->reached]))
		cohorts->reached++;
}

/* The cohorts that have every age join the first, so that the list does not grow with the trace. */
static void merge_oldest(struct cohorts *cohorts)
{
	size_t merged = cohorts->youngest_at[cohorts->age_count - 1] - cohorts->base;

	if (merged <= cohorts->list.n / 2)
		return;
	cohorts->list.n -= merged;
	memmove(cohorts->list.v + 1, cohorts->list.v + 1 + merged,
		(cohorts->list.n - 1) * sizeof(*cohorts->list.v));
	cohorts->base += merged;
}

/* An interval much longer than an age hides the pages that reach it and come back within. */
static bool can_judge(const struct pagetrail_snapshot *snapshot, uint64_t age_ns)
{
	return snapshot->interval_ns <= age_ns + age_ns / 2;
}

static void count_refaults(struct cohorts *cohorts, const struct pagetrail_snapshot *snapshot,
			   bool is_sample)
{
	uint64_t refaults[2] = { 0 }, parts[SAMPLE_PARTS] = { 0 };

	for (size_t rank = RANK_OF_OLDEST; rank; rank--) {
		struct idle_totals *totals;

		for (size_t flags = 0; flags <= STATE_FLAGS; flags++)
			refaults[flags & STATE_FILE] += cohorts->touches[rank][flags];
		for (size_t part = 0; is_sample && part < SAMPLE_PARTS; part++)
			parts[part] += cohorts->part_touches[rank][part];
		if (rank > cohorts->reached || !can_judge(snapshot, cohorts->ages_ns[rank - 1]))
			continue;
		totals = &cohorts->totals[rank - 1];
		totals->refaults[0] += refaults[0];
		totals->refaults[1] += refaults[1];
		for (size_t part = 0; is_sample && part < SAMPLE_PARTS; part++)
			totals->parts[part] += parts[part];
	}
}

/* A trace does not say which pages are unclearable. They look idle, and most are anonymous. */
static void leave_out(uint64_t pages[2], uint64_t unclearable)
{
	pages[1] = subtract_or_zero(pages[1], subtract_or_zero(unclearable, pages[0]));
	pages[0] = subtract_or_zero(pages[0], unclearable);
}

static void count_idle(struct cohorts *cohorts, const struct pagetrail_snapshot *snapshot,
		       const uint64_t resident[2], size_t judged)
{
	uint64_t watched_ns = snapshot->observed_ns ? snapshot->observed_ns : snapshot->interval_ns;
	uint64_t younger[2] = { 0 };

	memcpy(cohorts->last_resident, resident, sizeof(cohorts->last_resident));
	leave_out(cohorts->last_resident, snapshot->unclearable);
	for (size_t i = 0; i < cohorts->reached; i++) {
		struct idle_totals *totals = &cohorts->totals[i];

		for (size_t kind = 0; kind < 2; kind++) {
			younger[kind] += cohorts->pages[i][kind];
			totals->last_pages[kind] = subtract_or_zero(resident[kind], younger[kind]);
		}
		leave_out(totals->last_pages, snapshot->unclearable);
		if (i >= judged || !can_judge(snapshot, cohorts->ages_ns[i]))
			continue;
		totals->judged_ns += watched_ns;
		totals->working_page_ns += (double)(younger[0] + younger[1]) * (double)watched_ns;
		for (size_t kind = 0; kind < 2; kind++)
			totals->idle_page_ns[kind] +=
				(double)totals->last_pages[kind] * (double)watched_ns;
	}
}

/* An age is judged in the intervals that begin after it was reached, as only they can refault. */
void cohorts_end_snapshot(struct cohorts *cohorts, const struct trace_header *header,
			  const struct pagetrail_batch *batch, const uint64_t resident[2])
{
	size_t judged = cohorts->reached;

	count_refaults(cohorts, batch->snapshot, header->sample > 1);
	move_touched_pages(cohorts);
	memset(cohorts->touches, 0, sizeof(cohorts->touches));
	memset(cohorts->part_touches, 0, sizeof(cohorts->part_touches));
	grow_older(cohorts, header, batch->time_ns);
	merge_oldest(cohorts);
	count_idle(cohorts, batch->snapshot, resident, judged);
}

void cohorts_free(struct cohorts *cohorts)
{
	free(cohorts->list.v);
}

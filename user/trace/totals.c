#include "trace/totals.h"

static void add_counters(struct pagetrail_counters *totals,
			 const struct pagetrail_counters *counters)
{
	totals->flags = counters->flags ? counters->flags : totals->flags;
	totals->kernel = MAX(totals->kernel, counters->kernel);
	totals->swapped = MAX(totals->swapped, counters->swapped);
	totals->shared = MAX(totals->shared, counters->shared);
	totals->unmapped_cache = MAX(totals->unmapped_cache, counters->unmapped_cache);
	totals->open_files = MAX(totals->open_files, counters->open_files);
	totals->read += counters->read;
	totals->refaults += counters->refaults;
}

/* A surge comes on top of what was there at the end, which leaves out the processes that ended. */
static void add_resident(struct trace_totals *totals, const struct pagetrail_batch *batch)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	const uint64_t *kinds = snapshot->resident_by_kind;
	uint64_t surge = snapshot->surge / MAX(snapshot->sample, 1), held = 0;

	for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++) {
		totals->peak_by_kind[kind] =
			MAX(totals->peak_by_kind[kind],
			    kinds[kind] + (kind == PAGETRAIL_ANONYMOUS ? surge : 0));
		held += kinds[kind];
	}
	for (size_t i = 0; surge && !held && i < batch->process_count; i++)
		held = batch->processes[i].space->extent_count ? snapshot->resident : 0;
	totals->resident += snapshot->resident;
	totals->peak_resident = MAX(totals->peak_resident, MAX(snapshot->resident, held + surge));
	totals->peak_unevictable =
		MAX(totals->peak_unevictable,
		    kinds[PAGETRAIL_ANONYMOUS] + kinds[PAGETRAIL_SHARED_MEMORY] + surge);
}

void totals_add(struct trace_totals *totals, const struct pagetrail_batch *batch)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;

	if (!totals->started)
		totals->start_ns =
			subtract_or_zero(batch->time_ns, snapshot ? snapshot->interval_ns : 0);
	totals->started = true;
	totals->end_ns = batch->time_ns;
	totals->references += batch->count;
	totals->original_references += batch->span;
	if (!snapshot)
		return;
	totals->snapshots++;
	totals->accessed += snapshot->accessed;
	totals->peak_accessed = MAX(totals->peak_accessed, snapshot->accessed);
	add_resident(totals, batch);
	totals->peak_processes = MAX(totals->peak_processes, batch->process_count);
	add_counters(&totals->peak_counters, &snapshot->counters);
	if (snapshot->flags & PAGETRAIL_PARTIAL)
		totals->peak_unreached = MAX(totals->peak_unreached, snapshot->unclearable);
	else
		totals->peak_unclearable = MAX(totals->peak_unclearable, snapshot->unclearable);
	totals->observed_ns +=
		snapshot->observed_ns ? snapshot->observed_ns : snapshot->interval_ns;
	cost_add(&totals->cost, &snapshot->cost);
	totals->cost_ns += snapshot->cost_ns;
	totals->peak_cost_ns = MAX(totals->peak_cost_ns, snapshot->cost_ns);
	totals->blind_ns += snapshot->blind_ns;
	totals->peak_blind_ns = MAX(totals->peak_blind_ns, snapshot->blind_ns);
	totals->skipped += snapshot->skipped;
	totals->huge += snapshot->huge_count;
	totals->late += !!(snapshot->flags & PAGETRAIL_LATE);
	totals->stretched += !!(snapshot->flags & PAGETRAIL_STRETCHED);
	totals->gaps += !!(snapshot->flags & PAGETRAIL_GAP);
	totals->unflushed += !!(snapshot->flags & PAGETRAIL_UNFLUSHED);
	totals->paused += !!(snapshot->flags & PAGETRAIL_PAUSED);
	totals->pause_failed += !!(snapshot->flags & PAGETRAIL_PAUSE_FAILED);
	totals->beside_reclaim += !!(snapshot->flags & PAGETRAIL_BESIDE_RECLAIM);
	totals->beside_damon += !!(snapshot->flags & PAGETRAIL_BESIDE_DAMON);
	totals->left_out += !!(snapshot->flags & PAGETRAIL_LEFT_OUT);
	totals->unseen_aliases += !!(snapshot->flags & PAGETRAIL_UNSEEN_ALIASES);
	totals->spread += !!(snapshot->flags & PAGETRAIL_SPREAD);
}

uint64_t totals_observed_ns(const struct trace_totals *totals)
{
	return totals->observed_ns ? totals->observed_ns
				   : subtract_or_zero(totals->end_ns, totals->start_ns);
}

bool totals_are_sparse(const struct trace_totals *totals)
{
	return totals->peak_unreached ||
	       (totals->stretched && totals->snapshots < SNAPSHOTS_ENOUGH &&
		2 * totals->stretched >= totals->snapshots);
}

void cost_add(struct pagetrail_cost *sum, const struct pagetrail_cost *part)
{
	sum->period_ns += part->period_ns;
	sum->target_ns += part->target_ns;
	sum->recorder_ns += part->recorder_ns;
	sum->target_cpu_ns += part->target_cpu_ns;
}

void cost_add_recent(struct pagetrail_cost *recent, const struct pagetrail_cost *cost)
{
	if (recent->period_ns > 3 * SECOND)
		*recent = (struct pagetrail_cost){ recent->period_ns / 2, recent->target_ns / 2,
						   recent->recorder_ns / 2,
						   recent->target_cpu_ns / 2 };
	cost_add(recent, cost);
}

double cost_target_overhead(const struct pagetrail_cost *cost)
{
	return ratio((double)cost->target_ns, (double)cost->period_ns);
}

double cost_recorder_overhead(const struct pagetrail_cost *cost)
{
	return ratio((double)cost->recorder_ns, (double)cost->period_ns);
}

double cost_slowdown(const struct pagetrail_cost *cost)
{
	return MIN(
		ratio((double)cost->target_ns, (double)MAX(cost->period_ns, cost->target_cpu_ns)),
		1);
}

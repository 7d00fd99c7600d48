#include "trace/stream.h"

void source_free(struct source *source)
{
	if (source)
		source->free(source);
}

void sink_free(struct sink *sink)
{
	if (sink)
		sink->free(sink);
}

int source_seek(struct source *source, uint64_t time_ns)
{
	return source->seek ? source->seek(source, time_ns) : 0;
}

int source_each(struct source *source,
		int (*visit)(void *context, const struct pagetrail_batch *batch), void *context)
{
	struct pagetrail_batch batch;
	int more;

	while ((more = source->next(source, &batch)) > 0)
		TRY(visit(context, &batch));
	return more;
}

static int put_in_sink(void *context, const struct pagetrail_batch *batch)
{
	struct sink *sink = context;

	return sink->put(sink, batch);
}

int pump(struct source *source, struct sink *sink)
{
	TRY(sink->begin(sink, &source->header));
	TRY(source_each(source, put_in_sink, sink));
	return sink->finish(sink);
}

void references_lend(const struct references *list, struct pagetrail_batch *batch)
{
	batch->count = list->pages.n;
	batch->pages = list->pages.v;
	batch->writes = list->has_writes ? list->writes.v : NULL;
	batch->ticks = list->has_ticks ? list->ticks.v : NULL;
}

void references_clear(struct references *list)
{
	list->pages.n = list->ticks.n = list->writes.n = 0;
}

void references_free(struct references *list)
{
	free(list->pages.v);
	free(list->ticks.v);
	free(list->writes.v);
}

int held_batch_copy(struct held_batch *held, const struct pagetrail_batch *batch)
{
	held->tick = batch->tick;
	held->span = batch->span;
	held->time_ns = batch->time_ns;
	held->has_snapshot = batch->snapshot;
	held->huge.n = held->freed.n = 0;
	if (batch->freed_count)
		TRY(vec_append(&held->freed, batch->freed, batch->freed_count));
	if (batch->snapshot) {
		held->snapshot = *batch->snapshot;
		if (batch->snapshot->huge_count)
			TRY(vec_append(&held->huge, batch->snapshot->huge,
				       batch->snapshot->huge_count));
	}
	processes_clear(&held->processes);
	for (size_t i = 0; i < batch->process_count; i++)
		TRY(processes_add(&held->processes, batch->processes[i]));
	return 0;
}

struct pagetrail_batch held_batch_view(struct held_batch *held)
{
	held->snapshot.huge = held->huge.v;
	held->snapshot.huge_count = held->huge.n;
	return (struct pagetrail_batch){
		.tick = held->tick,
		.span = held->span,
		.time_ns = held->time_ns,
		.snapshot = held->has_snapshot ? &held->snapshot : NULL,
		.process_count = held->processes.n,
		.processes = held->processes.v,
		.freed_count = held->freed.n,
		.freed = held->freed.v,
	};
}

void held_batch_free(struct held_batch *held)
{
	free(held->huge.v);
	free(held->freed.v);
	processes_free(&held->processes);
	*held = (struct held_batch){ 0 };
}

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

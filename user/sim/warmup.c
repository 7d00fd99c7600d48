#include "sim/warmup.h"

#include "base/units.h"

int warmup_check(struct trace_length warmup, const struct trace_header *header)
{
	if (warmup.length && warmup.in_ns && !header->has_time)
		return fail(EINVAL,
			    "the trace has no clock times; give --warmup as a count of references");
	if (warmup.length && !warmup.in_ns && header->interval_ns)
		return fail(EINVAL,
			    "the trace is a recording; give --warmup as a time, such as 90s");
	return 0;
}

/* A snapshot cannot be divided, so it goes where its middle is. */
bool warmup_covers(struct trace_length warmup, const struct trace_totals *totals,
		   const struct pagetrail_batch *batch)
{
	uint64_t interval_ns = batch->snapshot ? batch->snapshot->interval_ns : 0;
	uint64_t start_ns =
		totals->started ? totals->start_ns : subtract_or_zero(batch->time_ns, interval_ns);

	if (warmup.in_ns)
		return subtract_or_zero(batch->time_ns, start_ns + interval_ns / 2) < warmup.length;
	return batch->tick + (batch->snapshot ? (batch->span + 1) / 2 : batch->span) <=
	       warmup.length;
}

bool warmup_cut(struct trace_length warmup, struct pagetrail_batch *batch,
		struct pagetrail_batch *front)
{
	size_t count = 0;

	if (warmup.in_ns || batch->snapshot || batch->tick >= warmup.length)
		return false;
	while (count < batch->count && batch_tick(batch, count) <= warmup.length)
		count++;
	*front = *batch;
	front->count = count;
	front->span = warmup.length - batch->tick;
	batch->tick += front->span;
	batch->span -= front->span;
	batch->count -= count;
	batch->freed_count = 0;
	if (count) {
		batch->pages += count;
		batch->writes = batch->writes ? batch->writes + count : NULL;
		batch->ticks = batch->ticks ? batch->ticks + count : NULL;
	}
	return true;
}

int warmup_refuse(struct trace_length warmup, const struct trace_totals *totals)
{
	if (warmup.in_ns)
		return fail(ERANGE, "--warmup leaves nothing of the trace, which lasts %s",
			    show_duration(totals->end_ns - totals->start_ns).text);
	return fail(ERANGE, "--warmup leaves nothing of the trace, which has %s references",
		    show_count(totals->original_references).text);
}

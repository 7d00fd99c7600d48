#include "trace/accuracy.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

const char *accuracy_name(enum accuracy accuracy)
{
	static const char *const names[] = { "exact", "approximate", "out of range" };

	return names[accuracy];
}

static bool is_exact_for(const struct reduction *step, enum sensitivity sensitivity)
{
	uint64_t most = reduction_traits[step->kind].exact_up_to[sensitivity];

	return most && step->parameter <= most;
}

/* Whether step `i` changes nothing for memories from its floor up. */
static bool preserves(const struct trace_header *header, size_t i, enum sensitivity sensitivity)
{
	const struct reduction_traits *traits = &reduction_traits[header->reductions[i].kind];

	for (size_t j = 0; j < i; j++) {
		const struct reduction_traits *earlier =
			&reduction_traits[header->reductions[j].kind];

		if ((traits->needs_hits && earlier->drops_hits) ||
		    (traits->needs_order && earlier->reorders))
			return false;
	}
	return is_exact_for(&header->reductions[i], sensitivity);
}

/* The least memory, in pages, that the step supports. An immediate repeat hits in any memory. */
static uint64_t floor_of(const struct reduction *step)
{
	return reduction_drops_hits(step) && !is_exact_for(step, NEEDS_CHANGES)
		       ? MAX(step->parameter, 1)
		       : 1;
}

uint64_t exact_from(const struct trace_header *header, enum sensitivity sensitivity)
{
	uint64_t from = 1;

	for (size_t i = 0; i < header->reduction_count; i++) {
		if (!preserves(header, i, sensitivity))
			return 0;
		from = MAX(from, floor_of(&header->reductions[i]));
	}
	return from;
}

static bool loses_order(const struct provenance *trace)
{
	return trace->header.has_snapshots &&
	       (trace->header.interval_ns ||
		trace->totals.original_references > trace->totals.snapshots);
}

/* The order within a snapshot does not matter to a memory that holds every page. */
static uint64_t snapshot_floor(const struct provenance *trace)
{
	double mean = ratio((double)trace->totals.accessed, (double)trace->totals.snapshots);
	uint64_t least = (uint64_t)ceil(RELIABLE_SNAPSHOTS * mean) * trace->header.sample;

	if (!loses_order(trace))
		return 1;
	if (trace->header.counts_once && trace->totals.peak_resident)
		least = MIN(least, trace->totals.peak_resident * trace->header.sample);
	return trace->most_pages ? MIN(least, trace->most_pages) : least;
}

uint64_t reliable_from(const struct provenance *trace)
{
	uint64_t from = MAX(snapshot_floor(trace), trace->header.sample);

	for (size_t i = 0; i < trace->header.reduction_count; i++)
		from = MAX(from, floor_of(&trace->header.reductions[i]));
	return from;
}

PRINTF(2, 3) static struct verdict verdict(enum accuracy accuracy, const char *format, ...)
{
	struct verdict made = { .accuracy = accuracy };
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(made.reason, sizeof(made.reason), format, arguments);
	va_end(arguments);
	return made;
}

static struct verdict judge_reductions(const struct provenance *trace, enum sensitivity sensitivity,
				       uint64_t pages)
{
	const struct trace_header *header = &trace->header;

	for (size_t i = 0; i < header->reduction_count; i++)
		if (pages < floor_of(&header->reductions[i]))
			return verdict(OUT_OF_RANGE, "%s supports only %" PRIu64 " pages and up",
				       reduction_name(header->reductions[i].kind),
				       header->reductions[i].parameter);
	if (trace->status.lost_frames)
		return verdict(APPROXIMATE, "damaged frames were skipped");
	for (size_t i = 0; i < header->reduction_count; i++)
		if (header->reductions[i].kind != REDUCTION_SNAPSHOT &&
		    !preserves(header, i, sensitivity))
			return verdict(APPROXIMATE, "the %s step does not preserve this policy",
				       reduction_name(header->reductions[i].kind));
	if (header->sample > 1)
		return verdict(APPROXIMATE, "estimated from a sample of one page in %" PRIu64,
			       header->sample);
	if (loses_order(trace))
		return verdict(APPROXIMATE,
			       "exact for the snapshots; order within each is unknown");
	return (struct verdict){ EXACT };
}

struct verdict judge_size(const struct provenance *trace, enum sensitivity sensitivity,
			  uint64_t pages)
{
	struct verdict reduced = judge_reductions(trace, sensitivity, pages);
	uint64_t least = MAX(snapshot_floor(trace), trace->header.sample);

	if (reduced.accuracy != OUT_OF_RANGE && pages < least)
		return verdict(OUT_OF_RANGE, "the snapshots support only %" PRIu64 " pages and up",
			       least);
	return reduced;
}

struct verdict judge_window(const struct provenance *trace, uint64_t window, bool in_ns,
			    double mean_pages)
{
	const struct trace_totals *totals = &trace->totals;
	uint64_t length = in_ns ? totals->end_ns - totals->start_ns
				: totals->original_references * trace->header.sample;
	uint64_t least = totals->snapshots ? length / totals->snapshots * RELIABLE_INTERVALS : 0;

	if (!in_ns && header_has_reduction(&trace->header, REDUCTION_STACK_UNTIMED))
		return verdict(OUT_OF_RANGE, "stack-untimed discarded the times");
	if (in_ns && !length)
		return verdict(OUT_OF_RANGE, "no clock time passes in the trace");
	/* Real intervals run a little over the one that was asked for. */
	if (loses_order(trace) && window < least - least / 32)
		return verdict(OUT_OF_RANGE,
			       "the snapshots support only windows of %" PRIu64 " %s and up",
			       in_ns ? (least + MILLISECOND - 1) / MILLISECOND : least,
			       in_ns ? "ms" : "references");
	return judge_reductions(trace, NEEDS_EVERYTHING, MAX((uint64_t)mean_pages, 1));
}

/* The two ends of every pipeline: a source of batches and a sink for them. */
#ifndef TRACE_STREAM_H
#define TRACE_STREAM_H

#include "pagetrail.h"
#include "trace/header.h"
#include "trace/space.h"

/* References in a batch of an ordered trace; few enough to stay in cache. */
#ifndef BATCH_REFERENCES
#define BATCH_REFERENCES 16384
#endif

/* The most pages that one snapshot can hold: 4 TiB of 4 KiB pages. */
#ifndef SNAPSHOT_PAGES_MAX
#define SNAPSHOT_PAGES_MAX (UINT64_C(1) << 30)
#endif

/* With fewer snapshots than this, a recording shows little of how pages are reused. */
#define SNAPSHOTS_ENOUGH 10

/* What reading has found out so far. */
struct trace_status {
	bool truncated;
	uint64_t lost_frames;
};

/* Each implementation starts its own structure with one of these. */
struct source {
	const char *format;
	struct trace_header header;
	struct trace_status status;
	/* Returns 1 with a batch that lasts until the next call, 0 at the end, or an error. */
	int (*next)(struct source *source, struct pagetrail_batch *batch);
	/* Optional, and only before reading: passes over some of what precedes `time_ns`. */
	int (*seek)(struct source *source, uint64_t time_ns);
	void (*free)(struct source *source);
};

/* A sink gets begin(), any number of put(), and finish(). Without finish() its output is void. */
struct sink {
	int (*begin)(struct sink *sink, const struct trace_header *header);
	int (*put)(struct sink *sink, const struct pagetrail_batch *batch);
	int (*finish)(struct sink *sink);
	void (*free)(struct sink *sink);
};

/* The references of a batch being built. Writes and ticks are kept only if asked for. */
struct references {
	struct u64s pages, ticks;
	struct u8s writes;
	bool has_writes, has_ticks;
};

/* All of a batch but its references, kept beyond the call that delivered it. */
struct held_batch {
	uint64_t tick, span, time_ns;
	bool has_snapshot;
	struct pagetrail_snapshot snapshot;
	struct u64s huge, freed;
	struct processes processes;
};

/* Running totals over the batches of a trace. In a sample, they count only its pages. */
struct trace_totals {
	uint64_t references, original_references, snapshots;
	uint64_t start_ns, end_ns;
	uint64_t observed_ns; /* leaves out gaps, and the time before a page was first cleared */
	/* Pages. */
	uint64_t accessed, peak_accessed, peak_resident, peak_unclearable;
	uint64_t resident;			/* summed over the snapshots */
	uint64_t peak_by_kind[PAGETRAIL_KINDS]; /* resident */
	uint64_t peak_unevictable;		/* anonymous and shared memory together */
	uint64_t peak_processes;
	struct pagetrail_counters peak_counters; /* with the sums of `read` and `refaults` */
	uint64_t peak_unreached;		 /* the unclearable ones of a partial snapshot */
	uint64_t huge;				 /* touches of huge pages */
	uint64_t cost_ns, peak_cost_ns, blind_ns, peak_blind_ns;
	struct pagetrail_cost cost;
	uint64_t skipped; /* harvests */
	/* Snapshots with each flag. */
	uint64_t late, stretched, gaps, unflushed, paused, spread;
	uint64_t pause_failed, beside_reclaim, beside_damon, unseen_aliases;
	bool started;
};

/* These accept NULL. */
void source_free(struct source *source);
void sink_free(struct sink *sink);

/* Does nothing if the source cannot seek. */
int source_seek(struct source *source, uint64_t time_ns);
int source_each(struct source *source,
		int (*visit)(void *context, const struct pagetrail_batch *batch), void *context);
/* Sends the whole source through the sink, from begin() to finish(). */
int pump(struct source *source, struct sink *sink);

static inline uint64_t batch_tick(const struct pagetrail_batch *batch, size_t i)
{
	if (batch->snapshot)
		return batch->tick + batch->span;
	return batch->ticks ? batch->ticks[i] : batch->tick + i + 1;
}

static inline bool batch_is_write(const struct pagetrail_batch *batch, size_t i)
{
	return batch->writes && batch->writes[i];
}

static inline int references_add(struct references *list, uint64_t page, bool write, uint64_t tick)
{
	if (list->has_writes)
		TRY(vec_push(&list->writes, write));
	if (list->has_ticks)
		TRY(vec_push(&list->ticks, tick));
	return vec_push(&list->pages, page);
}

/* Points the batch at the references. */
void references_lend(const struct references *list, struct pagetrail_batch *batch);
void references_clear(struct references *list);
void references_free(struct references *list);

int held_batch_copy(struct held_batch *held, const struct pagetrail_batch *batch);
/* A batch without references that points into `held`. */
struct pagetrail_batch held_batch_view(struct held_batch *held);
void held_batch_free(struct held_batch *held);

void totals_add(struct trace_totals *totals, const struct pagetrail_batch *batch);
/* The time that a rate is over: for snapshots, only that in which pages were watched. */
uint64_t totals_observed_ns(const struct trace_totals *totals);
/* Whether a budget left fewer than SNAPSHOTS_ENOUGH. */
bool totals_are_sparse(const struct trace_totals *totals);
void cost_add(struct pagetrail_cost *sum, const struct pagetrail_cost *part);
/* The same, but what came before loses half of its weight every 3 s, or with each longer part. */
void cost_add_recent(struct pagetrail_cost *recent, const struct pagetrail_cost *cost);
/* The two shares of a cost, each as a fraction of one CPU. */
double cost_target_overhead(const struct pagetrail_cost *cost);
double cost_recorder_overhead(const struct pagetrail_cost *cost);
/* The fraction of its own time that the target lost, which is less if it ran on several CPUs. */
double cost_slowdown(const struct pagetrail_cost *cost);

#endif

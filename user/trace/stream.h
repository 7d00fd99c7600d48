/* The two ends of every pipeline: a source of batches and a sink for them. */
#ifndef TRACE_STREAM_H
#define TRACE_STREAM_H

#include "pagetrail.h"
#include "trace/header.h"
#include "trace/space.h"
#include "trace/totals.h"

/* References in a batch of an ordered trace; few enough to stay in cache. */
#ifndef BATCH_REFERENCES
#define BATCH_REFERENCES 16384
#endif

/* The most pages that one snapshot can hold: 4 TiB of 4 KiB pages. */
#ifndef SNAPSHOT_PAGES_MAX
#define SNAPSHOT_PAGES_MAX (UINT64_C(1) << 30)
#endif

/* What reading has found out so far. */
struct trace_status {
	bool truncated;	      /* the file ends early, and was read up to there */
	uint64_t lost_frames; /* damaged ones that were skipped */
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
	uint64_t tick;	  /* references before it, counted before any reduction */
	uint64_t span;	  /* references that it stands for, counted likewise */
	uint64_t time_ns; /* since the recording began */
	bool has_snapshot;
	struct pagetrail_snapshot snapshot;
	struct u64s huge;  /* the first key of each huge page that was accessed */
	struct u64s freed; /* the pages that leave memory before its references */
	struct processes processes;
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

#endif

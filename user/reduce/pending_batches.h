/*
 * A reducer decides on a reference some time after its batch has passed. This
 * keeps the batches' times and snapshots until then, and puts each
 * kept reference back in the batch that its tick belongs to.
 */
#ifndef REDUCE_PENDING_BATCHES_H
#define REDUCE_PENDING_BATCHES_H

#include "trace/stream.h"

/* With this many batches waiting, a reducer should decide all that it can. */
#define PENDING_BATCHES_MAX 65536

struct pending_batches {
	struct sink *next;
	VEC(struct held_batch) waiting;
	size_t first;	    /* the batch being filled */
	uint64_t last_tick; /* its last tick, or 0 if that is not known yet */
	struct references references;
};

/* Starts `next`. Without `keep_ticks`, a batch's kept references come first in its span. */
int pending_begin(struct pending_batches *pending, const struct trace_header *header,
		  bool keep_ticks);
int pending_add_batch(struct pending_batches *pending, const struct pagetrail_batch *batch);
/* Sends on every batch that ends before `tick`. */
int pending_send_before(struct pending_batches *pending, uint64_t tick);
int pending_finish(struct pending_batches *pending);
void pending_free(struct pending_batches *pending);

/* Ticks must not decrease. */
static inline int pending_add_reference(struct pending_batches *pending, uint64_t page, bool write,
					uint64_t tick)
{
	if (unlikely(tick > pending->last_tick))
		TRY(pending_send_before(pending, tick));
	return references_add(&pending->references, page, write, tick);
}

static inline bool pending_is_full(const struct pending_batches *pending)
{
	return pending->waiting.n - pending->first >= PENDING_BATCHES_MAX;
}

#endif

/*
 * A reducer decides on a reference some time after its batch has passed. The
 * outbox keeps the batches' times and snapshots until then, and puts each
 * surviving reference back in the batch that its tick belongs to.
 */
#ifndef REDUCE_OUTBOX_H
#define REDUCE_OUTBOX_H

#include "trace/stream.h"

/* With this many batches waiting, a reducer should decide all that it can. */
#define OUTBOX_CROWDED 65536

struct outbox {
	struct sink *next;
	VEC(struct held_batch) waiting;
	size_t first;	  /* the batch being filled */
	uint64_t through; /* its last tick, or 0 if that is not known yet */
	struct references references;
};

/* Starts `next`. With `keep_ticks` false, a batch's survivors are taken to come first in its span.
 */
int outbox_begin(struct outbox *outbox, const struct trace_header *header, bool keep_ticks);
int outbox_expect(struct outbox *outbox, const struct pagetrail_batch *batch);
/* Sends on every batch that ends before `tick`. */
int outbox_release(struct outbox *outbox, uint64_t tick);
int outbox_finish(struct outbox *outbox);
void outbox_free(struct outbox *outbox);

/* Ticks must not decrease. */
static inline int outbox_add(struct outbox *outbox, uint64_t page, bool write, uint64_t tick)
{
	if (unlikely(tick > outbox->through))
		TRY(outbox_release(outbox, tick));
	return references_add(&outbox->references, page, write, tick);
}

static inline bool outbox_is_crowded(const struct outbox *outbox)
{
	return outbox->waiting.n - outbox->first >= OUTBOX_CROWDED;
}

#endif

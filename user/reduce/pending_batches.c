#include "reduce/pending_batches.h"

int pending_begin(struct pending_batches *pending, const struct trace_header *header,
		  bool keep_ticks)
{
	pending->references.has_writes = header->has_writes;
	pending->references.has_ticks = keep_ticks && !header->has_snapshots;
	return pending->next->begin(pending->next, header);
}

int pending_add_batch(struct pending_batches *pending, const struct pagetrail_batch *batch)
{
	size_t count = pending->waiting.n - pending->first;

	if (pending->first > count) {
		memmove(pending->waiting.v, pending->waiting.v + pending->first,
			count * sizeof(*pending->waiting.v));
		pending->waiting.n = count;
		pending->first = 0;
	}
	TRY(vec_push(&pending->waiting, (struct held_batch){ 0 }));
	return held_batch_copy(&pending->waiting.v[pending->waiting.n - 1], batch);
}

static int send_first(struct pending_batches *pending)
{
	struct held_batch *held = &pending->waiting.v[pending->first];
	struct pagetrail_batch batch = held_batch_view(held);

	references_lend(&pending->references, &batch);
	TRY(pending->next->put(pending->next, &batch));
	references_clear(&pending->references);
	held_batch_free(held);
	pending->first++;
	return 0;
}

int pending_send_before(struct pending_batches *pending, uint64_t tick)
{
	while (pending->first < pending->waiting.n) {
		const struct held_batch *held = &pending->waiting.v[pending->first];

		pending->last_tick = held->tick + held->span;
		if (pending->last_tick >= tick)
			return 0;
		TRY(send_first(pending));
	}
	pending->last_tick = 0;
	return 0;
}

int pending_finish(struct pending_batches *pending)
{
	TRY(pending_send_before(pending, UINT64_MAX));
	return pending->next->finish(pending->next);
}

void pending_free(struct pending_batches *pending)
{
	vec_for_each(held, &pending->waiting)
		held_batch_free(held);
	free(pending->waiting.v);
	references_free(&pending->references);
}

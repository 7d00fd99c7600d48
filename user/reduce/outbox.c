#include "reduce/outbox.h"

int outbox_begin(struct outbox *outbox, const struct trace_header *header, bool keep_ticks)
{
	outbox->references.has_writes = header->has_writes;
	outbox->references.has_ticks = keep_ticks && !header->has_snapshots;
	return outbox->next->begin(outbox->next, header);
}

int outbox_expect(struct outbox *outbox, const struct pagetrail_batch *batch)
{
	size_t count = outbox->waiting.n - outbox->first;

	if (outbox->first > count) {
		memmove(outbox->waiting.v, outbox->waiting.v + outbox->first,
			count * sizeof(*outbox->waiting.v));
		outbox->waiting.n = count;
		outbox->first = 0;
	}
	TRY(vec_push(&outbox->waiting, (struct held_batch){ 0 }));
	return held_batch_copy(&outbox->waiting.v[outbox->waiting.n - 1], batch);
}

static int send_first(struct outbox *outbox)
{
	struct held_batch *held = &outbox->waiting.v[outbox->first];
	struct pagetrail_batch batch = held_batch_view(held);

	references_lend(&outbox->references, &batch);
	TRY(outbox->next->put(outbox->next, &batch));
	references_clear(&outbox->references);
	held_batch_free(held);
	outbox->first++;
	return 0;
}

int outbox_release(struct outbox *outbox, uint64_t tick)
{
	while (outbox->first < outbox->waiting.n) {
		const struct held_batch *held = &outbox->waiting.v[outbox->first];

		outbox->through = held->tick + held->span;
		if (outbox->through >= tick)
			return 0;
		TRY(send_first(outbox));
	}
	outbox->through = 0;
	return 0;
}

int outbox_finish(struct outbox *outbox)
{
	TRY(outbox_release(outbox, UINT64_MAX));
	return outbox->next->finish(outbox->next);
}

void outbox_free(struct outbox *outbox)
{
	vec_for_each(held, &outbox->waiting)
		held_batch_free(held);
	free(outbox->waiting.v);
	references_free(&outbox->references);
}

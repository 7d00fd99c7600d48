/*
 * Stack deletion (Smith's Methods 1 and 1*): drop hits to the top D-1 levels
 * of the LRU stack.
 *
 * A dropped write marks the surviving reference that brought its page to the
 * top, so survivors wait in a queue. A page that outstays the queue carries its
 * mark to its next survivor instead.
 */
#include "reduce/cache.h"
#include "reduce/pending_batches.h"
#include "reduce/reducer.h"

#define QUEUE_LENGTH (UINT64_C(1) << 20)

struct survivor {
	uint64_t page, tick;
	bool write;
};

struct stack_deletion {
	struct sink sink;
	struct reduce_options options;
	struct pending_batches pending;
	struct cache top;
	struct u64s survivor_of; /* by frame */
	VEC(struct survivor) queue;
	uint64_t sent, queued, delay;
	struct map unmarked; /* written pages whose survivor had already gone */
};

static int send_until(struct stack_deletion *stack, uint64_t left)
{
	for (; stack->queued - stack->sent > left; stack->sent++) {
		const struct survivor *survivor = &stack->queue.v[stack->sent % QUEUE_LENGTH];

		TRY(pending_add_reference(&stack->pending, survivor->page, survivor->write,
					  survivor->tick));
	}
	return 0;
}

static int keep(struct stack_deletion *stack, struct survivor survivor)
{
	if (stack->top.size) {
		int frame = cache_load(&stack->top, survivor.page);

		TRY(frame);
		TRY(vec_extend(&stack->survivor_of, frame + 1));
		stack->survivor_of.v[frame] = stack->queued;
	}
	if (stack->unmarked.count && map_get(&stack->unmarked, survivor.page)) {
		map_remove(&stack->unmarked, map_probe(&stack->unmarked, survivor.page));
		survivor.write = true;
	}
	TRY(vec_reserve(&stack->queue, stack->queued % QUEUE_LENGTH + 1));
	stack->queue.v[stack->queued++ % QUEUE_LENGTH] = survivor;
	return send_until(stack, stack->delay);
}

static int mark_write(struct stack_deletion *stack, uint32_t frame)
{
	uint64_t survivor = stack->survivor_of.v[frame];

	if (survivor < stack->sent)
		return map_set(&stack->unmarked, stack->top.pages.v[frame], 1);
	stack->queue.v[survivor % QUEUE_LENGTH].write = true;
	return 0;
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct stack_deletion *stack = (struct stack_deletion *)sink;

	TRY(cache_reserve(&stack->top, batch->count));
	TRY(pending_add_batch(&stack->pending, batch));
	for (size_t i = 0; i < batch->freed_count; i++)
		TRY(cache_remove(&stack->top, batch->freed[i]));
	for (size_t i = 0; i < batch->count; i++) {
		uint32_t frame = cache_touch(&stack->top, batch->pages, i, batch->count);
		bool write = batch_is_write(batch, i);

		if (!frame)
			TRY(keep(stack, (struct survivor){ batch->pages[i], batch_tick(batch, i),
							   write }));
		else if (write)
			TRY(mark_write(stack, frame));
	}
	if (stack->delay && !pending_is_full(&stack->pending))
		return 0;
	TRY(send_until(stack, 0));
	return pending_send_before(&stack->pending, UINT64_MAX);
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	struct stack_deletion *stack = (struct stack_deletion *)sink;
	struct trace_header reduced = *header;

	stack->top.size = header_sample_size(header, stack->options.parameter) - 1;
	stack->delay = header->has_writes ? QUEUE_LENGTH - 1 : 0;
	TRY(header_add_reduction(&reduced, stack->options.kind, stack->options.parameter));
	/* OLR can put more references in a span than it has ticks, so those must be stored. */
	return pending_begin(&stack->pending, &reduced,
			     stack->options.kind == REDUCTION_STACK ||
				     header_has_reduction(header, REDUCTION_OLR));
}

static int finish(struct sink *sink)
{
	struct stack_deletion *stack = (struct stack_deletion *)sink;

	TRY(send_until(stack, 0));
	return pending_finish(&stack->pending);
}

static void free_stack(struct sink *sink)
{
	struct stack_deletion *stack = (struct stack_deletion *)sink;

	pending_free(&stack->pending);
	cache_free(&stack->top);
	map_free(&stack->unmarked);
	free(stack->survivor_of.v);
	free(stack->queue.v);
	free(stack);
}

int stack_deletion_new(const struct reduce_options *options, struct sink *next,
		       struct sink **reducer)
{
	struct stack_deletion *stack = malloc(sizeof(*stack));

	if (!stack)
		return fail_memory();
	*stack = (struct stack_deletion){ .sink = { begin, put, finish, free_stack },
					  .options = *options,
					  .pending.next = next };
	*reducer = &stack->sink;
	return 0;
}

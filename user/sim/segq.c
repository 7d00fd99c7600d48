/*
 * The segmented queue: a FIFO segment, whose hits go unnoticed, in front of an
 * LRU segment, whose hits return the page to the front.
 */
#include "base/list.h"
#include "base/queue.h"
#include "sim/policy.h"

enum {
	IN_FIFO = 1,
	IN_LRU = 2,
	DIRTY = 4
};

struct segq {
	struct instance instance;
	struct u8s states; /* by page */
	struct queue fifo; /* with some pages that have been freed */
	struct list lru;
	uint64_t fifo_count, lru_count; /* the pages in each segment */
};

static void evict(struct segq *segq)
{
	uint32_t victim = list_oldest(&segq->lru);

	list_remove(&segq->lru, victim);
	segq->lru_count--;
	segq->instance.outcome.writebacks += !!(segq->states.v[victim] & DIRTY);
	segq->instance.outcome.evictions++;
	segq->states.v[victim] = 0;
}

static int move_to_front(struct segq *segq, uint32_t page, uint64_t fifo_size)
{
	uint8_t *states = segq->states.v;

	if (states[page] & IN_LRU) {
		list_remove(&segq->lru, page);
		segq->lru_count--;
	} else {
		segq->instance.outcome.faults++;
	}
	states[page] = (states[page] & DIRTY) | IN_FIFO;
	TRY(queue_push(&segq->fifo, page));
	if (segq->fifo_count < fifo_size) {
		segq->fifo_count++;
		return 0;
	}
	do
		page = queue_pop(&segq->fifo);
	while (!states[page]);
	states[page] = (states[page] & DIRTY) | IN_LRU;
	list_add_newest(&segq->lru, page);
	if (++segq->lru_count > segq->instance.setting.size - fifo_size)
		evict(segq);
	return 0;
}

static int run(struct instance *instance, const struct chunk *chunk)
{
	struct segq *segq = (struct segq *)instance;
	uint64_t share = (uint64_t)((double)instance->setting.size * instance->setting.fifo_share);

	TRY(vec_extend(&segq->states, chunk->pages + 1));
	TRY(vec_extend(&segq->lru, chunk->pages + 1));
	for (size_t i = 0; i < chunk->ids.n; i++) {
		uint32_t page = chunk->ids.v[i];

		if (unlikely(!(segq->states.v[page] & IN_FIFO)))
			TRY(move_to_front(segq, page, MAX(share, 1)));
		segq->states.v[page] |= chunk_write(chunk, i) * DIRTY;
	}
	return 0;
}

static int remove_freed(struct instance *instance, const struct chunk *chunk)
{
	struct segq *segq = (struct segq *)instance;

	vec_for_each(id, &chunk->freed) {
		if (segq->states.v[*id] & IN_LRU) {
			list_remove(&segq->lru, *id);
			segq->lru_count--;
		}
		segq->fifo_count -= !!(segq->states.v[*id] & IN_FIFO);
		segq->states.v[*id] = 0;
	}
	return 0;
}

static void release(struct instance *instance)
{
	struct segq *segq = (struct segq *)instance;

	free(segq->states.v);
	free(segq->fifo.v);
	free(segq->lru.v);
}

const struct policy policy_segq = {
	.name = "segq",
	.sensitivity = NEEDS_CHANGES,
	.state_size = sizeof(struct segq),
	.run = run,
	.remove_freed = remove_freed,
	.release = release,
};

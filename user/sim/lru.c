/* LRU at one size. */
#include "base/recency.h"
#include "sim/policy.h"

struct lru {
	struct instance instance;
	struct recency order;
	struct u8s dirty; /* by page; empty if the trace has no write marks */
};

static void load(struct lru *lru)
{
	uint32_t victim;

	lru->instance.outcome.faults++;
	if (lru->order.count < lru->instance.setting.size) {
		lru->order.count++;
		return;
	}
	victim = recency_oldest(&lru->order);
	lru->order.last.v[victim] = 0;
	lru->order.tail++;
	lru->instance.outcome.evictions++;
	if (lru->dirty.n) {
		lru->instance.outcome.writebacks += lru->dirty.v[victim];
		lru->dirty.v[victim] = 0;
	}
}

/* The chunk is already in the log, so a touch is down to one store. */
ALWAYS_INLINE void touch_all(struct lru *lru, const struct chunk *chunk, bool has_writes,
			     bool prefetch)
{
	const uint32_t *ids = chunk->ids.v, head = lru->order.head;
	uint32_t *last = lru->order.last.v;

	for (size_t i = 0, count = chunk->ids.n; i < count; i++) {
		if (prefetch && i + PAGE_PREFETCH_DISTANCE < count)
			__builtin_prefetch(&last[ids[i + PAGE_PREFETCH_DISTANCE]]);
		if (unlikely(!last[ids[i]]))
			load(lru);
		last[ids[i]] = head + i;
		if (has_writes)
			lru->dirty.v[ids[i]] |= chunk->writes.v[i];
	}
}

static int run(struct instance *instance, const struct chunk *chunk)
{
	struct lru *lru = (struct lru *)instance;

	TRY(recency_reserve(&lru->order, chunk->pages, chunk->ids.n));
	memcpy(lru->order.log.v + lru->order.head, chunk->ids.v,
	       chunk->ids.n * sizeof(*chunk->ids.v));
	if (chunk->writes.n) {
		TRY(vec_extend(&lru->dirty, chunk->pages + 1));
		touch_all(lru, chunk, true, true);
	} else if (chunk->pages > MANY_PAGES) {
		touch_all(lru, chunk, false, true);
	} else {
		touch_all(lru, chunk, false, false);
	}
	lru->order.head += chunk->ids.n;
	return 0;
}

static int remove_freed(struct instance *instance, const struct chunk *chunk)
{
	struct lru *lru = (struct lru *)instance;

	vec_for_each(id, &chunk->freed)
		if (lru->order.last.v[*id])
			recency_remove(&lru->order, *id);
	return 0;
}

static void release(struct instance *instance)
{
	struct lru *lru = (struct lru *)instance;

	recency_free(&lru->order);
	free(lru->dirty.v);
}

const struct policy policy_lru = {
	.name = "lru",
	.sensitivity = NEEDS_LRU_ORDER,
	.state_size = sizeof(struct lru),
	.run = run,
	.remove_freed = remove_freed,
	.release = release,
};

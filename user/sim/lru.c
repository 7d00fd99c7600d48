/*
 * LRU at one size. References go into a log and each page remembers its last
 * position, so a hit is one comparison and one store. An eviction moves the
 * log's tail past the oldest entry that is still some page's last.
 */
#include "sim/policy.h"

#define LOG_MIN 262144
#define LOG_SLACK 8

struct lru {
	struct instance instance;
	struct u32s last; /* by page; 0 if it is not resident */
	struct u32s log;
	struct u8s dirty;
	uint32_t tail, head;
	uint64_t resident;
};

/* Moves the resident pages to the start of the log, searching from the end where they are dense. */
static void squeeze(struct lru *lru)
{
	uint32_t *log = lru->log.v, *last = lru->last.v, kept = lru->head;

	for (uint32_t at = lru->head; lru->head - kept < lru->resident;) {
		uint32_t page = log[--at];

		log[kept - 1] = page;
		kept -= last[page] == at;
	}
	memmove(log + 1, log + kept, lru->resident * sizeof(*log));
	for (uint32_t at = 1; at <= lru->resident; at++)
		last[log[at]] = at;
	lru->tail = 1;
	lru->head = lru->resident + 1;
}

static void load(struct lru *lru)
{
	uint32_t *last = lru->last.v, victim, tail = lru->tail;
	const uint32_t *log = lru->log.v;

	lru->instance.outcome.faults++;
	if (lru->resident < lru->instance.setting.size) {
		lru->resident++;
		return;
	}
	while (last[log[tail]] != tail)
		tail++;
	victim = log[tail];
	lru->tail = tail + 1;
	last[victim] = 0;
	if (lru->dirty.n) {
		lru->instance.outcome.writebacks += lru->dirty.v[victim];
		lru->dirty.v[victim] = 0;
	}
}

ALWAYS_INLINE void touch_all(struct lru *lru, const struct chunk *chunk, bool has_writes,
			     bool prefetch)
{
	const uint32_t *ids = chunk->ids.v, head = lru->head;
	uint32_t *last = lru->last.v;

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
	uint64_t limit = MIN(LOG_MIN + LOG_SLACK * lru->resident, UINT32_C(1) << 31);

	TRY(vec_extend(&lru->last, chunk->pages + 1));
	TRY(vec_extend(&lru->log, 1));
	if (!lru->head || lru->head > limit)
		squeeze(lru);
	lru->log.n = lru->head;
	TRY(vec_append(&lru->log, chunk->ids.v, chunk->ids.n));
	if (chunk->writes.n) {
		TRY(vec_extend(&lru->dirty, chunk->pages + 1));
		touch_all(lru, chunk, true, true);
	} else if (chunk->pages > MANY_PAGES) {
		touch_all(lru, chunk, false, true);
	} else {
		touch_all(lru, chunk, false, false);
	}
	lru->head += chunk->ids.n;
	return 0;
}

static void release(struct instance *instance)
{
	struct lru *lru = (struct lru *)instance;

	free(lru->last.v);
	free(lru->log.v);
	free(lru->dirty.v);
}

const struct policy policy_lru = {
	.name = "lru",
	.sensitivity = NEEDS_LRU_ORDER,
	.state_size = sizeof(struct lru),
	.run = run,
	.release = release,
};

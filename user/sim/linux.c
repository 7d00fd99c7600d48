/*
 * Linux's reclaim of mapped pages, as mm/vmscan.c and mm/workingset.c have it without MGLRU: an
 * inactive and an active queue, with the accessed bit read only at their ends. It takes one page at
 * a time, and treats anonymous and file pages alike. docs/simulation.md gives the rules.
 */
#include "base/queue.h"
#include "sim/policy.h"

#include <math.h>

/* A refault makes the kernel age the active queue during its next batch of reclaim. */
#define BATCH_PAGES 32

enum {
	INACTIVE = 1,
	ACTIVE = 2,
	USED = 4,	/* the accessed bit */
	REFERENCED = 8, /* it was found used at the end of the inactive queue */
	DIRTY = 16,
};

struct list {
	struct queue queue; /* its pages, among some that have been freed */
	uint64_t pages;
};

struct reclaim {
	struct instance instance;
	struct u8s states;	/* by page */
	struct u64s evicted_at; /* by page: the age then, or 0 */
	struct list inactive, active;
	uint64_t age;	      /* evictions and activations so far */
	uint64_t ages_until;  /* the active queue is aged until there are so many faults */
	double deactivations; /* pages still to move to the inactive queue; under 1 */
};

static uint32_t take_oldest(struct reclaim *reclaim, struct list *list)
{
	uint32_t page;

	do
		page = queue_pop(&list->queue);
	while (!reclaim->states.v[page]);
	list->pages--;
	reclaim->states.v[page] &= ~(INACTIVE | ACTIVE);
	return page;
}

static int put(struct reclaim *reclaim, uint32_t page, bool is_active)
{
	struct list *list = is_active ? &reclaim->active : &reclaim->inactive;

	reclaim->states.v[page] |= is_active ? ACTIVE : INACTIVE;
	reclaim->age += is_active;
	list->pages++;
	return queue_push(&list->queue, page);
}

/* The two queues are scanned in proportion to their lengths. */
static int age_active(struct reclaim *reclaim)
{
	uint64_t active = reclaim->active.pages, inactive = reclaim->inactive.pages;

	if (inactive >= active && reclaim->instance.outcome.faults >= reclaim->ages_until)
		return 0;
	reclaim->deactivations = fmin(
		reclaim->deactivations + (double)active / (double)MAX(inactive, 1), (double)active);
	while (reclaim->deactivations >= 1) {
		uint32_t page = take_oldest(reclaim, &reclaim->active);

		reclaim->deactivations--;
		reclaim->states.v[page] &= ~USED;
		TRY(put(reclaim, page, false));
	}
	return 0;
}

static int scan_inactive(struct reclaim *reclaim)
{
	uint32_t page = take_oldest(reclaim, &reclaim->inactive);
	uint8_t state = reclaim->states.v[page];

	if (state & USED) {
		reclaim->states.v[page] = (state & ~USED) | REFERENCED;
		return put(reclaim, page, state & REFERENCED);
	}
	reclaim->instance.outcome.writebacks += !!(state & DIRTY);
	reclaim->instance.outcome.evictions++;
	reclaim->states.v[page] = 0;
	reclaim->evicted_at.v[page] = ++reclaim->age;
	return 0;
}

/* A page that would have stayed, had the active pages made room for it, comes back as active. */
static int load(struct reclaim *reclaim, uint32_t page)
{
	uint64_t evicted_at = reclaim->evicted_at.v[page];
	bool is_active;

	reclaim->instance.outcome.faults++;
	while (reclaim->inactive.pages + reclaim->active.pages == reclaim->instance.setting.size) {
		TRY(age_active(reclaim));
		TRY(scan_inactive(reclaim));
	}
	is_active = evicted_at && reclaim->age - evicted_at <= reclaim->active.pages;
	if (is_active)
		reclaim->ages_until = reclaim->instance.outcome.faults + BATCH_PAGES;
	return put(reclaim, page, is_active);
}

ALWAYS_INLINE int touch_all(struct reclaim *reclaim, const struct chunk *chunk, bool has_writes)
{
	const uint32_t *ids = chunk->ids.v;
	uint8_t *states = reclaim->states.v;

	for (size_t i = 0, count = chunk->ids.n; i < count; i++) {
		uint32_t page = ids[i];

		if (unlikely(!states[page]))
			TRY(load(reclaim, page));
		states[page] |= USED | (has_writes ? chunk->writes.v[i] * DIRTY : 0);
	}
	return 0;
}

static int run(struct instance *instance, const struct chunk *chunk)
{
	struct reclaim *reclaim = (struct reclaim *)instance;

	TRY(vec_extend(&reclaim->states, chunk->pages + 1));
	TRY(vec_extend(&reclaim->evicted_at, chunk->pages + 1));
	return chunk->writes.n ? touch_all(reclaim, chunk, true) : touch_all(reclaim, chunk, false);
}

static int remove_freed(struct instance *instance, const struct chunk *chunk)
{
	struct reclaim *reclaim = (struct reclaim *)instance;

	vec_for_each(id, &chunk->freed) {
		reclaim->inactive.pages -= !!(reclaim->states.v[*id] & INACTIVE);
		reclaim->active.pages -= !!(reclaim->states.v[*id] & ACTIVE);
		reclaim->states.v[*id] = 0;
	}
	return 0;
}

static void release(struct instance *instance)
{
	struct reclaim *reclaim = (struct reclaim *)instance;

	free(reclaim->states.v);
	free(reclaim->evicted_at.v);
	free(reclaim->inactive.queue.v);
	free(reclaim->active.queue.v);
}

const struct policy policy_linux = {
	.name = "linux",
	.sensitivity = NEEDS_CHANGES,
	.state_size = sizeof(struct reclaim),
	.run = run,
	.remove_freed = remove_freed,
	.release = release,
};

/* FIFO and CLOCK, whose hand is the front of a queue. FIFO is a clock whose bits are never set. */
#include "base/queue.h"
#include "sim/policy.h"

enum {
	RESIDENT = 1,
	USED = 2,
	DIRTY = 4
};

struct clock {
	struct instance instance;
	struct u8s states;  /* by page */
	struct queue queue; /* the resident pages, among some that have been freed */
	uint64_t resident;  /* pages */
};

static int load(struct clock *clock, uint32_t page)
{
	uint8_t *states = clock->states.v;

	clock->instance.outcome.faults++;
	while (clock->resident == clock->instance.setting.size) {
		uint32_t oldest = queue_pop(&clock->queue);

		if (states[oldest] & USED) {
			states[oldest] &= ~USED;
			TRY(queue_push(&clock->queue, oldest));
		} else if (states[oldest]) {
			clock->instance.outcome.writebacks += !!(states[oldest] & DIRTY);
			clock->instance.outcome.evictions++;
			states[oldest] = 0;
			clock->resident--;
		}
	}
	clock->resident++;
	return queue_push(&clock->queue, page);
}

static int remove_freed(struct instance *instance, const struct chunk *chunk)
{
	struct clock *clock = (struct clock *)instance;

	vec_for_each(id, &chunk->freed) {
		clock->resident -= clock->states.v[*id] != 0;
		clock->states.v[*id] = 0;
	}
	return 0;
}

ALWAYS_INLINE int run(struct instance *instance, const struct chunk *chunk, uint8_t on_hit,
		      uint8_t on_load)
{
	struct clock *clock = (struct clock *)instance;

	TRY(vec_extend(&clock->states, chunk->pages + 1));
	for (size_t i = 0; i < chunk->ids.n; i++) {
		uint8_t *state = &clock->states.v[chunk->ids.v[i]],
			written = chunk_write(chunk, i) * DIRTY;

		if (likely(*state)) {
			*state |= on_hit | written;
		} else {
			TRY(load(clock, chunk->ids.v[i]));
			*state = RESIDENT | on_load | written;
		}
	}
	return 0;
}

static int run_fifo(struct instance *instance, const struct chunk *chunk)
{
	return run(instance, chunk, 0, 0);
}

static int run_clock(struct instance *instance, const struct chunk *chunk)
{
	return run(instance, chunk, USED, USED);
}

static int run_clock0(struct instance *instance, const struct chunk *chunk)
{
	return run(instance, chunk, USED, 0);
}

static void release(struct instance *instance)
{
	struct clock *clock = (struct clock *)instance;

	free(clock->states.v);
	free(clock->queue.v);
}

const struct policy policy_fifo = {
	.name = "fifo",
	.sensitivity = NEEDS_CHANGES,
	.state_size = sizeof(struct clock),
	.run = run_fifo,
	.remove_freed = remove_freed,
	.release = release,
};

const struct policy policy_clock = {
	.name = "clock",
	.sensitivity = NEEDS_CHANGES,
	.state_size = sizeof(struct clock),
	.run = run_clock,
	.remove_freed = remove_freed,
	.release = release,
};

const struct policy policy_clock0 = {
	.name = "clock0",
	.sensitivity = NEEDS_EVERYTHING,
	.state_size = sizeof(struct clock),
	.run = run_clock0,
	.remove_freed = remove_freed,
	.release = release,
};

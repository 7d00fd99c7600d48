/* FIFO and CLOCK: frames in a ring, and a hand. FIFO is a clock whose bits are never set. */
#include "sim/policy.h"

enum {
	RESIDENT = 1,
	USED = 2,
	DIRTY = 4
};

struct clock {
	struct instance instance;
	struct u8s states; /* by page */
	struct u32s ring;
	size_t hand;
};

static int load(struct clock *clock, uint32_t page)
{
	uint8_t *states = clock->states.v;

	clock->instance.outcome.faults++;
	if (clock->ring.n < clock->instance.setting.size)
		return vec_push(&clock->ring, page);
	for (;;) {
		uint32_t *frame = &clock->ring.v[clock->hand];

		clock->hand = clock->hand + 1 < clock->ring.n ? clock->hand + 1 : 0;
		if (!(states[*frame] & USED)) {
			clock->instance.outcome.writebacks += !!(states[*frame] & DIRTY);
			states[*frame] = 0;
			*frame = page;
			return 0;
		}
		states[*frame] &= ~USED;
	}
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
	free(clock->ring.v);
}

const struct policy policy_fifo = {
	.name = "fifo",
	.sensitivity = NEEDS_CHANGES,
	.state_size = sizeof(struct clock),
	.run = run_fifo,
	.release = release,
};

const struct policy policy_clock = {
	.name = "clock",
	.sensitivity = NEEDS_CHANGES,
	.state_size = sizeof(struct clock),
	.run = run_clock,
	.release = release,
};

const struct policy policy_clock0 = {
	.name = "clock0",
	.sensitivity = NEEDS_EVERYTHING,
	.state_size = sizeof(struct clock),
	.run = run_clock0,
	.release = release,
};

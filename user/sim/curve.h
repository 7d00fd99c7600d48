/* LRU at every size in one pass, by Mattson's stack distances. */
#ifndef SIM_CURVE_H
#define SIM_CURVE_H

#include "sim/policy.h"
#include "sim/stack.h"

struct lru_curve {
	struct instance instance;
	struct lru_stack stack;
	struct u32s gaps;	/* freed pages still in the stack: a heap, the highest first */
	struct u32s depths;	/* of the references of one chunk */
	struct u64s hits;	/* by depth; [0] counts first touches */
	struct u32s dirty_from; /* by page: the least size in which it is dirty, or 0 */
	/* These are by size in pages. Until it is finished, the last two hold differences. */
	struct u64s faults;
	struct u64s writebacks;
	struct u64s refills; /* faults that took the frame of a freed page */
	uint32_t warm_depth; /* of the stack, when the warm-up ended */
};

extern const struct policy policy_lru_curve;

/* For a finished curve. */
struct outcome lru_curve_at(const struct lru_curve *curve, uint64_t size);

#endif

/* OPT at many sizes in one pass. It counts faults only. */
#ifndef SIM_OPT_SIZES_H
#define SIM_OPT_SIZES_H

#include "sim/policy.h"

#define OPT_SIZES_MAX 255

extern const struct policy policy_opt_sizes;

/*
 * Before the run. The sizes must not descend. With `one_in` above 1, a power of two, refaults are
 * estimated from one page in that many.
 */
void opt_sizes_choose(struct instance *instance, const uint64_t *sizes, size_t count,
		      uint32_t one_in);
/* After it: the faults at sizes[index]. */
uint64_t opt_sizes_faults(const struct instance *instance, size_t index);

#endif

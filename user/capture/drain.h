/*
 * A new page waits in a batch on the CPU that faulted it in, and only then joins the LRU lists.
 * The kernel's ways to empty every CPU's batch hold up the whole host, so we visit the few CPUs
 * that matter: MADV_COLD empties the batches of the CPU that it runs on.
 */
#ifndef CAPTURE_DRAIN_H
#define CAPTURE_DRAIN_H

#include "base/base.h"

struct target;

enum drain_reach {
	DRAIN_LAST_CPUS, /* where the target's threads last ran */
	DRAIN_ALLOWED_CPUS,
	DRAIN_REACHES,
};

/* Zero it to start. */
struct drainer {
	uint64_t due_ns[DRAIN_REACHES];
	uint64_t visits; /* so far, each of which can preempt the target */
};

void drain_this_cpu(void);
/* Returns whether it did. It does not if the last drain of that reach was too recent. */
bool drain_other_cpus(struct drainer *drainer, const struct target *target, enum drain_reach reach);

#endif

/* One slice of an eBPF harvest: it reads the tables, then picks a way to clear each kind of page.
 */
#ifndef CAPTURE_BPF_HARVEST_H
#define CAPTURE_BPF_HARVEST_H

#include "capture/bpf/choice.h"
#include "capture/bpf/clear.h"

struct bpf {
	struct backend backend;
	struct walker *walker;
	struct kernel_facts kernel;
	/* For the slice in hand. */
	struct reading reading, scratch;
	struct pageset
		kinds[REGION_KINDS]; /* the reading's accessed pages, less the special ones */
	struct pageset stubborn;     /* anonymous pages that only clear_refs can clear */
	struct cold_ranges ranges;
};

/* For one address space. */
struct session {
	bool needs_flush;	      /* still, after the last slice */
	bool was_refused;	      /* MADV_COLD failed in this round */
	struct way_costs round_costs; /* of the round's slices so far */
	uint64_t drained_at;	      /* one more than the target's fault count at the last drain */
	uint64_t drain_due_ns;	      /* the earliest time for another in this round */
	uint64_t anchor_seed;
};

/* Why MADV_COLD is not used at all, or NULL. */
const char *bpf_cold_obstacle(const struct backend *backend);
int bpf_harvest(struct backend *backend, struct target *target, struct slice *slice);

#endif

/*
 * At the attach nearly every bit is set, which says nothing of what clearing them
 * will cost: that depends on how many pages are in use. So a few, evenly spread,
 * are cleared first and watched. No page that is cleared later has had longer to
 * be touched, so the probe bounds what the first clear has cost so far.
 */
#ifndef CAPTURE_PROBE_H
#define CAPTURE_PROBE_H

#include "capture/meter.h"
#include "capture/target_set.h"

/* Estimates for all of the targets, in pages. */
struct probe_result {
	uint64_t one_in; /* the probes are a sample of one page in this many */
	double resident;
	/* with their bit set; and of those, beyond the clearing of single pages */
	double set, whole;
	/* since the probe was cleared; the second counts huge pages */
	double touched, touched_huge;
};

/* Clears the probe of each attached target. It fills in all but what was touched. */
int probe_start(struct target_set *set, struct meter *meter, struct probe_result *result);
/* Looks at which of the probes' pages have been touched. It fills that in. */
void probe_look(struct target_set *set, struct probe_result *result);
/* At most about this share of a target's pages below `end` have been touched; 1 with no probe. */
double probe_share_below(const struct probe *probe, uint64_t end);
/* The same for all of its pages, or 1 if the pages near `page` are in use. */
double probe_share_near(const struct probe *probe, uint64_t page);

#endif

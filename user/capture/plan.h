/*
 * The slices of one address space in a round. They are cut by what the last
 * round cost, and each is due at its own time, so that every page is harvested
 * about an interval after it last was.
 */
#ifndef CAPTURE_PLAN_H
#define CAPTURE_PLAN_H

#include "capture/backend.h"

/* What one slice should cost the target. None is less than a leaf table. */
#define SLICE_COST_NS 1e6

struct planned_slice {
	uint64_t end; /* a page number; the last slice has all that is left */
	double cost_ns;
	uint64_t due_ns;
};

/* Zero it to start. An empty plan is one slice. */
struct slice_plan {
	VEC_MEMBERS(struct planned_slice);
};

/* Shares a cost evenly among pages that lie above all those added so far. */
int plan_add_pages(struct slice_plan *plan, const struct pageset *pages, double cost_ns);
/* Adds a cost that cannot be divided, and comes with the first slice. */
int plan_add_whole(struct slice_plan *plan, double cost_ns);
/*
 * Replaces `plan` with one that is mostly shaped like it, and costs what `latest`
 * does. Were a page's time to follow every change, some would be watched for no
 * time at all, and others for two intervals.
 */
int plan_follow(struct slice_plan *plan, const struct slice_plan *latest);
/* Joins all the slices into one. */
void plan_join(struct slice_plan *plan);
double plan_cost(const struct slice_plan *plan);
/*
 * Each slice falls due after the one before, by `ns_per_cost` times its cost. Returns the last
 * time.
 */
double plan_set_times(struct slice_plan *plan, double start_ns, double ns_per_cost);
/*
 * Where the slices that are due by `now_ns` end. If that is not past `cursor`,
 * *due_ns is when the next one is due.
 */
uint64_t plan_due_end(const struct slice_plan *plan, uint64_t cursor, uint64_t now_ns,
		      uint64_t *due_ns);

#endif

/* The interval clock. Harvests fall on a fixed grid, so that delays do not add up. */
#ifndef CAPTURE_SCHEDULE_H
#define CAPTURE_SCHEDULE_H

#include "pagetrail.h"

struct schedule {
	uint64_t interval_ns;
	double max_overhead; /* the part of the time that harvests may take; 0 for no limit */
	uint64_t due_ns, previous_ns;
	uint64_t skipped;
	bool stretched;
};

void schedule_start(struct schedule *schedule, uint64_t now_ns);
/* Gives up the harvest that is due. */
void schedule_skip(struct schedule *schedule);
/* Fills in the timing of a harvest that ran from `start_ns` to `end_ns`, and plans the next. */
void schedule_advance(struct schedule *schedule, uint64_t start_ns, uint64_t end_ns,
		      struct pagetrail_snapshot *snapshot);

#endif

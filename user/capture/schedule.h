/* The interval clock. Harvests fall on a fixed grid, so that delays do not add up. */
#ifndef CAPTURE_SCHEDULE_H
#define CAPTURE_SCHEDULE_H

#include "pagetrail.h"

struct schedule {
	uint64_t interval_ns;
	uint64_t due_ns, previous_ns;
	uint64_t skipped;
};

void schedule_start(struct schedule *schedule, uint64_t now_ns);
/* Gives up the harvest that is due. */
void schedule_skip(struct schedule *schedule);
/*
 * Fills in the timing of a snapshot that is of `taken_ns` and was done at `end_ns`,
 * and plans the next. If the budget held it up, the grid starts afresh from it.
 */
void schedule_advance(struct schedule *schedule, uint64_t taken_ns, uint64_t end_ns, bool was_held,
		      struct pagetrail_snapshot *snapshot);

#endif

#include "capture/schedule.h"

#include "base/base.h"

void schedule_start(struct schedule *schedule, uint64_t now_ns)
{
	schedule->previous_ns = now_ns;
	schedule->due_ns = now_ns + schedule->interval_ns;
}

void schedule_skip(struct schedule *schedule)
{
	schedule->due_ns += schedule->interval_ns;
	schedule->skipped++;
}

void schedule_advance(struct schedule *schedule, uint64_t start_ns, uint64_t end_ns,
		      struct pagetrail_snapshot *snapshot)
{
	uint64_t interval = schedule->interval_ns, cost = end_ns - start_ns;
	uint64_t affordable = schedule->max_overhead > 0
				      ? start_ns + (uint64_t)((double)cost / schedule->max_overhead)
				      : 0;
	/* The target gets time to touch something: a snapshot of a sliver would look idle. */
	uint64_t earliest = MAX(start_ns + interval / 2, end_ns + interval / 4);

	snapshot->interval_ns = start_ns - schedule->previous_ns;
	snapshot->cost_ns = cost;
	snapshot->skipped = schedule->skipped;
	if (start_ns > schedule->due_ns + interval / 2 || schedule->skipped)
		snapshot->flags |= PAGETRAIL_LATE;
	if (schedule->stretched)
		snapshot->flags |= PAGETRAIL_STRETCHED;
	schedule->previous_ns = start_ns;
	schedule->due_ns += interval;
	schedule->stretched = affordable > MAX(schedule->due_ns, start_ns + interval);
	if (schedule->stretched)
		schedule->due_ns = MAX(affordable, earliest);
	schedule->skipped =
		(subtract_or_zero(earliest, schedule->due_ns) + interval - 1) / interval;
	schedule->due_ns += schedule->skipped * interval;
}

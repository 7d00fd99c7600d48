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

void schedule_advance(struct schedule *schedule, uint64_t taken_ns, uint64_t end_ns, bool was_held,
		      struct pagetrail_snapshot *snapshot)
{
	uint64_t interval = schedule->interval_ns;
	/* The target gets time to touch something: a snapshot of a sliver would look idle. */
	uint64_t earliest = MAX(taken_ns + interval / 2, end_ns + interval / 4);

	snapshot->interval_ns = taken_ns - schedule->previous_ns;
	snapshot->skipped = schedule->skipped;
	schedule->previous_ns = taken_ns;
	schedule->skipped = 0;
	if (snapshot->skipped)
		snapshot->flags |= PAGETRAIL_LATE;
	if (was_held && taken_ns > schedule->due_ns + interval / 8) {
		snapshot->flags |= PAGETRAIL_STRETCHED;
		schedule->due_ns = MAX(taken_ns + interval, earliest);
		return;
	}
	if (taken_ns > schedule->due_ns + interval / 2)
		snapshot->flags |= PAGETRAIL_LATE;
	schedule->due_ns += interval;
	schedule->skipped =
		(subtract_or_zero(earliest, schedule->due_ns) + interval - 1) / interval;
	schedule->due_ns += schedule->skipped * interval;
}

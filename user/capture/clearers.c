#include "capture/clearers.h"

#include "base/clock.h"
#include "capture/kernel.h"
#include "capture/proc.h"
#include "pagetrail.h"

#include <fcntl.h>

/* Each kind of reading is followed by a rest this many times as long, up to a limit. */
#define RECLAIM_REST 4000
#define RECLAIM_REST_MAX SECOND
#define DAMON_REST 20000
#define DAMON_REST_MAX (10 * SECOND)

/* The first two count the reclaim of cgroups too, and the third the aging of the active lists. */
static void read_reclaim(struct clearer_watch *watch)
{
	struct text text = { 0 };

	if (read_text(AT_FDCWD, "/proc/vmstat", &text) == 0)
		watch->scanned = 1 + find_counter(&text, "pgscan_anon ") +
				 find_counter(&text, "pgscan_file ") +
				 find_counter(&text, "pgrefill ");
	free(text.v);
}

uint32_t clearers_since_last(struct clearer_watch *watch, uint64_t *seen, bool is_last)
{
	uint64_t start = now_ns();
	bool has_reclaimed;

	if (start >= watch->reclaim_due_ns || is_last) {
		read_reclaim(watch);
		watch->reclaim_due_ns =
			start + MIN(RECLAIM_REST * (now_ns() - start), RECLAIM_REST_MAX);
	}
	has_reclaimed = *seen && *seen != watch->scanned;
	*seen = watch->scanned;
	start = now_ns();
	if (start >= watch->damon_due_ns || is_last) {
		watch->runs_damon = kernel_runs_damon();
		watch->damon_due_ns = start + MIN(DAMON_REST * (now_ns() - start), DAMON_REST_MAX);
	}
	return (has_reclaimed ? PAGETRAIL_BESIDE_RECLAIM : 0) |
	       (watch->runs_damon ? PAGETRAIL_BESIDE_DAMON : 0);
}

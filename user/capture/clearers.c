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
static bool has_reclaimed(struct clearer_watch *watch)
{
	uint64_t before = watch->scanned;
	struct text text = { 0 };

	if (read_text(AT_FDCWD, "/proc/vmstat", &text) == 0)
		watch->scanned = 1 + find_counter(&text, "pgscan_anon ") +
				 find_counter(&text, "pgscan_file ") +
				 find_counter(&text, "pgrefill ");
	free(text.v);
	return before && watch->scanned != before;
}

uint32_t clearers_since_last(struct clearer_watch *watch, bool is_last)
{
	uint64_t start = now_ns();
	uint32_t flags = 0;

	if (start >= watch->reclaim_due_ns || is_last) {
		flags = has_reclaimed(watch) ? PAGETRAIL_BESIDE_RECLAIM : 0;
		watch->reclaim_due_ns =
			start + MIN(RECLAIM_REST * (now_ns() - start), RECLAIM_REST_MAX);
	}
	start = now_ns();
	if (start >= watch->damon_due_ns || is_last) {
		watch->runs_damon = kernel_runs_damon();
		watch->damon_due_ns = start + MIN(DAMON_REST * (now_ns() - start), DAMON_REST_MAX);
	}
	return flags | (watch->runs_damon ? PAGETRAIL_BESIDE_DAMON : 0);
}

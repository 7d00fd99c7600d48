/* Noticing when something else on the host clears accessed bits during a recording. */
#ifndef CAPTURE_CLEARERS_H
#define CAPTURE_CLEARERS_H

#include "base/base.h"

/* Zero it to start. */
struct clearer_watch {
	uint64_t reclaim_due_ns, damon_due_ns;
	uint64_t scanned; /* one more than the pages that reclaim had scanned; 0 before a reading */
	bool runs_damon;
};

/*
 * Returns snapshot flags. It rests between readings, so a flag can come some snapshots late.
 * `seen` is the caller's note of how far reclaim had come, which starts at 0.
 */
uint32_t clearers_since_last(struct clearer_watch *watch, uint64_t *seen, bool is_last);

#endif

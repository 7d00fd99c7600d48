/* How a recording's memory is being used, for the metrics and for top. Shared pages count once. */
#ifndef STORE_USAGE_H
#define STORE_USAGE_H

#include "store/ages.h"
#include "store/taken_snapshot.h"

#define IDLE_AGES 10
/* Depths in the LRU stack are counted in this many steps to each doubling, up to 2^32 pages. */
#define DEPTH_STEPS 8
#define DEPTHS (32 * DEPTH_STEPS)

/* In seconds, ascending. */
extern const uint64_t idle_ages[IDLE_AGES];

/* What a limit is worked out from. Sizes are pages of the whole memory. */
struct usage_period {
	uint64_t observed_ns, snapshots;
	float reuses[DEPTHS]; /* of pages, by their depth in the LRU stack */
	double old_pages;     /* first touches of pages that were resident already */
	double peak, peak_unevictable, peak_files, peak_kernel, peak_swapped;
};

/* Zero it to start. */
struct usage {
	struct ages ages;
	struct pagetrail_snapshot latest; /* without its huge pages */
	struct usage_period periods[2];	  /* the current one, and the one before */
	double untouched;		  /* resident pages that have had no touch */
	double old_page_rate;		  /* a second, lately */
};

/* In pages of the whole memory. */
struct usage_figures {
	uint64_t watched_ns;
	/*
	 * By idle_ages. A page with no touch yet counts as idle for the time watched,
	 * and one whose bit cannot be cleared as in use.
	 */
	uint64_t idle_at_most[IDLE_AGES];
	double idle_page_seconds; /* the sum of those pages' ages */
	uint64_t touched_within[IDLE_AGES];
	uint64_t limit_with_swap, limit_without_swap;
};

/* `once` is a snapshot with each page counted once. */
int usage_add(struct usage *usage, const struct taken_snapshot *once);
struct usage_figures usage_figures(const struct usage *usage);
void usage_free(struct usage *usage);

#endif

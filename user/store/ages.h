/*
 * When each page was last touched, kept up to date as snapshots come. The pages are held in
 * generations, which are merged as they grow old, so an age is known to within an eighth.
 */
#ifndef STORE_AGES_H
#define STORE_AGES_H

#include "trace/pageset.h"

/* The pages whose last touch was in (start_ns, end_ns]. Times count only what was observed. */
struct generation {
	uint64_t start_ns, end_ns;
	struct pageset pages;
	uint64_t count;
	uint64_t retouched; /* pages that the last snapshot took out of it */
};

/* Zero it to start. */
struct ages {
	VEC(struct generation) generations; /* oldest first */
	uint64_t watched_ns;
};

/* Adds a snapshot that covers `observed_ns`. */
int ages_add(struct ages *ages, const struct pageset *touched, uint64_t observed_ns);
/* Forgets the pages that are in `pages`, or with SET_INTERSECTION those that are not. */
int ages_filter(struct ages *ages, enum set_operation operation, const struct pageset *pages);
/* The pages touched within the window, which always takes in the last snapshot. */
uint64_t ages_count_within(const struct ages *ages, uint64_t window_ns);
/* Replaces `pages` with the same. */
int ages_list_within(const struct ages *ages, uint64_t window_ns, struct pageset *pages);
void ages_free(struct ages *ages);

#endif

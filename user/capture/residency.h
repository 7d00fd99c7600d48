/*
 * The pages that an address space holds, touched or not, and what each one is.
 * The harvest says which are resident. The page map is asked only about those
 * that can have changed their nature since the last snapshot.
 */
#ifndef CAPTURE_RESIDENCY_H
#define CAPTURE_RESIDENCY_H

#include "capture/maps.h"

/* Sets hold pages of the sample. Zero it to start. */
struct residency {
	struct pageset coming; /* what this round's slices have found resident so far */
	struct pageset seen;   /* and the last whole round, or the last look */
	bool is_seen;	       /* since it was last settled */

	/* As settled for the last snapshot. */
	struct pageset resident, swapped;
	struct pageset copies;	   /* anonymous pages in mappings of files */
	struct extent_list shares; /* anonymous pages that a fork left shared */
	bool is_settled, has_changed, was_thinned;
	uint64_t faults;
	uint64_t swap_kib;
	int64_t uncounted; /* resident pages that the kernel's total lacked, at the last census */
	const struct pagetrail_space *mappings; /* held, as are the next two */
	const struct pagetrail_space *published, *published_from;
};

/* What settling needs to know of the process. */
struct residency_facts {
	int directory, pagemap;
	const struct pagetrail_space *mappings;
	const struct pageset *touched;
	uint64_t faults;
	bool host_has_swap;
};

/* Takes in what has been seen. */
int residency_settle(struct residency *residency, const struct residency_facts *facts);
/* Replaces `pages` with the resident ones that are anonymous. */
int residency_anonymous(const struct residency *residency, struct pageset *pages);
/* Gives pages these share numbers, whatever they had. */
int residency_share(struct residency *residency, const struct extent_list *shares);
/* `space` with the extents. It is the same version as last time if neither has changed. */
int residency_publish(struct residency *residency, const struct pagetrail_space *space,
		      const struct pagetrail_space **published);
void residency_free(struct residency *residency);

#endif

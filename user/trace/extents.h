/* Lists of extents: ascending runs of pages that are alike. */
#ifndef TRACE_EXTENTS_H
#define TRACE_EXTENTS_H

#include "base/vec.h"
#include "pagetrail.h"

struct extent_list {
	VEC_MEMBERS(struct pagetrail_extent);
};

/*
 * Walks two lists together, through the pieces in which neither changes. Set the first four
 * members.
 */
struct extent_pair {
	const struct pagetrail_extent *a, *b;
	size_t a_count, b_count;
	uint64_t end; /* of the last piece */
	/* The piece, in each list. One that is not there has a count of 0. */
	struct pagetrail_extent in_a, in_b;
};

/* The part of an extent in [first, end), which must lie within it. */
static inline struct pagetrail_extent extent_part(const struct pagetrail_extent *extent,
						  uint64_t first, uint64_t end)
{
	return (struct pagetrail_extent){ first, end - first,
					  extent->share ? extent->share + first - extent->first : 0,
					  extent->flags };
}

/* Appends above all that it has, and joins the last if it continues that. It may be empty. */
int extents_add(struct extent_list *list, struct pagetrail_extent extent);
/* The extent that has the page, or NULL. */
const struct pagetrail_extent *extents_find(const struct pagetrail_extent *extents, size_t count,
					    uint64_t page);
bool extent_pair_next(struct extent_pair *pair);
/* As that, but it passes over the pieces that are the same in both. */
bool extent_pair_next_change(struct extent_pair *pair);

#endif

#include "trace/extents.h"

int extents_add(struct extent_list *list, struct pagetrail_extent extent)
{
	struct pagetrail_extent *last = list->n ? &list->v[list->n - 1] : NULL;

	if (!extent.count)
		return 0;
	if (!last || last->first + last->count != extent.first || last->flags != extent.flags ||
	    extent.share != (last->share ? last->share + last->count : 0))
		return vec_push(list, extent);
	last->count += extent.count;
	return 0;
}

static int compare_page(const void *wanted, const void *item)
{
	const struct pagetrail_extent *extent = item;
	uint64_t page = *(const uint64_t *)wanted;

	return page < extent->first ? -1 : page - extent->first >= extent->count;
}

const struct pagetrail_extent *extents_find(const struct pagetrail_extent *extents, size_t count,
					    uint64_t page)
{
	return count ? bsearch(&page, extents, count, sizeof(*extents), compare_page) : NULL;
}

/* Drops the extents that end by `page`, and returns where what is left starts. */
static uint64_t start_from(const struct pagetrail_extent **extents, size_t *count, uint64_t page)
{
	for (; *count && (*extents)->first + (*extents)->count <= page; --*count)
		++*extents;
	return *count ? MAX((*extents)->first, page) : UINT64_MAX;
}

bool extent_pair_next(struct extent_pair *pair)
{
	uint64_t a_first = start_from(&pair->a, &pair->a_count, pair->end);
	uint64_t b_first = start_from(&pair->b, &pair->b_count, pair->end);
	uint64_t first = MIN(a_first, b_first);
	struct pagetrail_extent absent = { first };

	if (first == UINT64_MAX)
		return false;
	pair->end = MIN(a_first == first ? pair->a->first + pair->a->count : a_first,
			b_first == first ? pair->b->first + pair->b->count : b_first);
	pair->in_a = a_first == first ? extent_part(pair->a, first, pair->end) : absent;
	pair->in_b = b_first == first ? extent_part(pair->b, first, pair->end) : absent;
	return true;
}

bool extent_pair_next_change(struct extent_pair *pair)
{
	while (extent_pair_next(pair))
		if (memcmp(&pair->in_a, &pair->in_b, sizeof(pair->in_a)) != 0)
			return true;
	return false;
}

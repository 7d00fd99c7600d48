#include "trace/page_ids.h"

#include "base/random.h"
#include "base/sort.h"

/*
 * An object starts at a hash of its device and inode. The shift leaves room above the hash for any
 * offset, and no two objects are likely to come near each other.
 */
static uint64_t object_page_id(const struct pagetrail_space *space,
			       const struct pagetrail_mapping *mapping, uint64_t page)
{
	const struct pagetrail_object *object = &space->objects[mapping - space->mappings];

	return (OBJECT_PAGE | mix64(mix64(object->device) + object->inode) >> 2) +
	       mapping->offset / DEFAULT_PAGE_SIZE + (page - mapping->start / DEFAULT_PAGE_SIZE);
}

struct pagetrail_extent ids_describe(const struct pagetrail_space *space,
				     const struct pagetrail_mapping *mapping,
				     struct pagetrail_extent extent)
{
	uint64_t kind = mapping && !(extent.flags & PAGETRAIL_COPY)
				? space->objects[mapping - space->mappings].kind
				: PAGETRAIL_ANONYMOUS;

	extent.flags = (extent.flags & PAGETRAIL_SWAPPED) | kind << KIND_SHIFT;
	if (kind != PAGETRAIL_ANONYMOUS)
		extent.share = object_page_id(space, mapping, extent.first);
	return extent;
}

int ids_list_extents(const struct pagetrail_space *space, struct extent_list *list)
{
	const struct pagetrail_mapping *mapping = space->mappings,
				       *last = mapping + space->mapping_count;

	for (const struct pagetrail_extent *extent = space->extents;
	     extent < space->extents + space->extent_count; extent++) {
		for (uint64_t first = extent->first, end; first < extent->first + extent->count;
		     first = end) {
			bool is_mapped;

			while (mapping < last && mapping->end / DEFAULT_PAGE_SIZE <= first)
				mapping++;
			is_mapped = mapping < last && mapping->start / DEFAULT_PAGE_SIZE <= first;
			end = extent->first + extent->count;
			if (mapping < last)
				end = MIN(end, (is_mapped ? mapping->end : mapping->start) /
						       DEFAULT_PAGE_SIZE);
			TRY(extents_add(list, ids_describe(space, is_mapped ? mapping : NULL,
							   extent_part(extent, first, end))));
		}
	}
	return 0;
}

static int compare_extents(const void *a, const void *b)
{
	return compare_u64(((const struct pagetrail_extent *)a)->first,
			   ((const struct pagetrail_extent *)b)->first);
}

static struct pagetrail_extent ids_of_mapping(const struct pagetrail_space *space,
					      const struct pagetrail_mapping *mapping)
{
	return (struct pagetrail_extent){
		.first = object_page_id(space, mapping, mapping->start / DEFAULT_PAGE_SIZE),
		.count = (mapping->end - mapping->start) / DEFAULT_PAGE_SIZE
	};
}

int ids_list_shared_memory(const struct pagetrail_batch *batch, struct extent_list *list)
{
	size_t kept = 0;

	for (size_t i = 0; i < batch->process_count; i++) {
		const struct pagetrail_space *space = batch->processes[i].space;

		for (size_t j = 0; space->extent_count && j < space->mapping_count; j++) {
			const struct pagetrail_mapping *mapping = &space->mappings[j];

			if (space->objects[j].kind == PAGETRAIL_SHARED_MEMORY)
				TRY(vec_push(list, ids_of_mapping(space, mapping)));
		}
	}
	if (list->n)
		qsort(list->v, list->n, sizeof(*list->v), compare_extents);
	vec_for_each(range, list) {
		struct pagetrail_extent *last = kept ? &list->v[kept - 1] : NULL;

		if (last && range->first <= last->first + last->count)
			last->count = MAX(last->count, range->first + range->count - last->first);
		else
			list->v[kept++] = *range;
	}
	list->n = kept;
	return 0;
}

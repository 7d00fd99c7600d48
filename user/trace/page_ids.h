/*
 * Ids for the pages that several keys can reach, which are the same in every address space. An
 * anonymous page's id is its share number. That of a page of an object, which is a file or shared
 * memory, comes from the object and the offset.
 *
 * In the extents that these functions make, `share` is the first page's id, or 0 for private pages,
 * and `flags` has PAGETRAIL_SWAPPED and the pages' kind.
 */
#ifndef TRACE_PAGE_IDS_H
#define TRACE_PAGE_IDS_H

#include "trace/extents.h"
#include "trace/stream.h"

/* Set in the id of an object's page, and in no share number. */
#define OBJECT_PAGE (UINT64_C(1) << 63)
/* The kind lies above the two flags that an extent has in a trace. */
#define KIND_SHIFT 2

/* The extent must lie within the mapping, which is NULL if there is none. */
struct pagetrail_extent ids_describe(const struct pagetrail_space *space,
				     const struct pagetrail_mapping *mapping,
				     struct pagetrail_extent extent);
/* Appends the space's extents, cut at its mappings. */
int ids_list_extents(const struct pagetrail_space *space, struct extent_list *list);
/* Fills an empty list with the ranges of ids of all the shared memory that the processes map. */
int ids_list_shared_memory(const struct pagetrail_batch *batch, struct extent_list *list);

#endif

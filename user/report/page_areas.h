/* Groups the pages of a page index into areas. */
#ifndef REPORT_PAGE_AREAS_H
#define REPORT_PAGE_AREAS_H

#include "base/random.h"
#include "report/page_index.h"

#define NO_AREA UINT32_MAX

static inline uint64_t hash_object(const struct pagetrail_object *object)
{
	return mix64(mix64(object->device) + object->inode);
}

/* Sets `index` to the mapping's area in that process, which is added if it is new. */
int find_area(struct page_index *page_index, uint32_t process,
	      const struct pagetrail_mapping *mapping, uint32_t *index);
/* The same for a file or segment, which has one area, in the first process to touch it. */
int find_object_area(struct page_index *page_index, uint32_t process,
		     const struct pagetrail_mapping *mapping, uint32_t *index);
/* Gives an area to each page that has none, and sums every area. The pages must be in order. */
int finish_areas(struct page_index *page_index);

#endif

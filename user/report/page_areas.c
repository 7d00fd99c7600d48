#include "report/page_areas.h"

#include "base/sort.h"

/* Pages without a mapping are split into at most this many clusters, at gaps of at least this. */
#define CLUSTERS_MAX 24
#define CLUSTER_GAP_MIN 256

static uint64_t pages_below(const struct page_index *page_index, uint64_t address)
{
	return address / page_index->header->page_size +
	       (address % page_index->header->page_size != 0);
}

static int add_area(struct page_index *page_index, uint32_t process, const char *name)
{
	TRY(vec_push(&page_index->areas, (struct area){ .process = process, .first = UINT64_MAX }));
	page_index->areas.v[page_index->areas.n - 1].name = strdup(name);
	return page_index->areas.v[page_index->areas.n - 1].name ? 0 : fail_memory();
}

/* An anonymous mapping is known by either end, since it grows at the other. */
int find_area(struct page_index *page_index, uint32_t process,
	      const struct pagetrail_mapping *mapping, uint32_t *index)
{
	uint64_t salt = mix64(process + 1);
	uint64_t by_start =
		*mapping->path ? hash_text(salt, mapping->path) : mix64(salt + mapping->start);
	uint64_t by_end = *mapping->path ? by_start : mix64(~salt + mapping->end);
	uint64_t number = map_get(&page_index->area_index, by_start);
	struct area *area;

	if (!number)
		number = map_get(&page_index->area_index, by_end);
	if (!number) {
		TRY(add_area(page_index, process, *mapping->path ? mapping->path : "[anonymous]"));
		number = page_index->areas.n;
	}
	TRY(map_set(&page_index->area_index, by_start, number));
	TRY(map_set(&page_index->area_index, by_end, number));
	*index = number - 1;
	area = &page_index->areas.v[*index];
	area->first = MIN(area->first, mapping->start / page_index->header->page_size);
	area->end = MAX(area->end, pages_below(page_index, mapping->end));
	area->mapped = MAX(area->mapped, pages_below(page_index, mapping->end - mapping->start));
	return 0;
}

int find_object_area(struct page_index *page_index, uint32_t process,
		     const struct pagetrail_mapping *mapping, uint32_t *index)
{
	const struct pagetrail_space *space = page_index->processes.v[process].space;
	const struct pagetrail_object *object = &space->objects[mapping - space->mappings];
	uint64_t hash = hash_object(object), number = map_get(&page_index->area_index, hash);
	uint64_t offset = mapping->offset / DEFAULT_PAGE_SIZE,
		 pages = (mapping->end - mapping->start) / DEFAULT_PAGE_SIZE;
	struct area *area = number ? &page_index->areas.v[number - 1] : NULL;

	if (area && area->process != process) {
		*index = number - 1;
		area->is_shared = true;
		area->first = MIN(area->first, area->file_start + offset);
		area->end = MAX(area->end, area->file_start + offset + pages);
		area->mapped = MAX(area->mapped, pages);
		return 0;
	}
	TRY(find_area(page_index, process, mapping, index));
	area = &page_index->areas.v[*index];
	/* Nameless segments of one process are one area, whose addresses fit only the first. */
	if (number || area->file_start || offset >= mapping->start / DEFAULT_PAGE_SIZE)
		return 0;
	area->file_start = mapping->start / DEFAULT_PAGE_SIZE - offset;
	return map_set(&page_index->area_index, hash, *index + 1);
}

uint64_t page_index_position(const struct page_index *page_index, const struct indexed_page *page)
{
	const struct area *area = &page_index->areas.v[page->area];

	if (area->is_shared &&
	    page_index->processes.v[area->process].space->id != PAGETRAIL_SPACE(page->key))
		return area->file_start + page->file_page;
	return page_index_page_number(page_index, page->key);
}

static int widest_gap_within_clusters(const struct page_index *page_index, uint64_t *widest)
{
	struct u64s gaps = { 0 };
	uint64_t previous = 0;
	int error = 0;

	vec_for_each(page, &page_index->pages) {
		if (page->area != NO_AREA)
			continue;
		if (!error && page->key - previous > CLUSTER_GAP_MIN)
			error = vec_push(&gaps, page->key - previous);
		previous = page->key;
	}
	if (!error)
		error = sort_u64(gaps.v, gaps.n);
	*widest = gaps.n > CLUSTERS_MAX ? gaps.v[gaps.n - CLUSTERS_MAX] : CLUSTER_GAP_MIN;
	free(gaps.v);
	return error;
}

/* A heap can grow between the reading of its mappings and the harvest of its pages. */
static int place_pages_mapped_later(struct page_index *page_index)
{
	if (!page_index->header->has_processes)
		return 0;
	vec_for_each(page, &page_index->pages) {
		uint64_t number = page->area == NO_AREA ? map_get(&page_index->process_index,
								  PAGETRAIL_SPACE(page->key))
							: 0;
		uint64_t page_number = page_index_page_number(page_index, page->key);
		const struct pagetrail_space *space;
		const struct pagetrail_mapping *mapping;

		if (!number)
			continue;
		space = page_index->processes.v[number - 1].space;
		mapping = space_find(space, page_number * page_index->header->page_size);
		if (mapping && *mapping->path != '/')
			TRY(find_area(page_index, number - 1, mapping, &page->area));
	}
	return 0;
}

static int cluster_pages_without_mapping(struct page_index *page_index)
{
	const struct indexed_page *previous = NULL;
	bool has_processes = page_index->header->has_processes;
	uint64_t widest;

	TRY(widest_gap_within_clusters(page_index, &widest));
	vec_for_each(page, &page_index->pages) {
		uint64_t process = has_processes ? map_get(&page_index->process_index,
							   PAGETRAIL_SPACE(page->key))
						 : 0;
		struct area *area;

		if (page->area != NO_AREA)
			continue;
		/* The exclusive or of two keys has a space only if theirs differ. */
		if (!previous || page->key - previous->key > widest ||
		    (has_processes && PAGETRAIL_SPACE(page->key ^ previous->key)))
			TRY(add_area(page_index, subtract_or_zero(process, 1), ""));
		page->area = page_index->areas.n - 1;
		area = &page_index->areas.v[page->area];
		area->first = MIN(area->first, page_index_page_number(page_index, page->key));
		area->end = page_index_page_number(page_index, page->key) + 1;
		previous = page;
	}
	return 0;
}

/* A file's segments, or a heap that has grown, can be larger than any mapping seen touched. */
static void measure_named_areas(struct page_index *page_index)
{
	for (size_t process = 0; process < page_index->processes.n; process++) {
		const struct pagetrail_space *space = page_index->processes.v[process].space;

		for (size_t i = 0; i < space->mapping_count; i++) {
			const struct pagetrail_mapping *mapping = &space->mappings[i];
			uint64_t number =
				*mapping->path
					? map_get(&page_index->area_index,
						  hash_text(mix64(process + 1), mapping->path))
					: 0;

			if (number)
				page_index->areas.v[number - 1].mapped_at_end +=
					pages_below(page_index, mapping->end - mapping->start);
		}
	}
	vec_for_each(area, &page_index->areas)
		if (area->mapped)
			area->mapped = MAX(MAX(area->mapped, area->mapped_at_end), area->pages);
}

int finish_areas(struct page_index *page_index)
{
	TRY(place_pages_mapped_later(page_index));
	TRY(cluster_pages_without_mapping(page_index));
	vec_for_each(page, &page_index->pages) {
		page_index->areas.v[page->area].pages++;
		page_index->areas.v[page->area].touches += page->touches;
	}
	measure_named_areas(page_index);
	return 0;
}

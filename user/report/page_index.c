#include "report/page_index.h"

#include "base/sort.h"
#include "report/page_areas.h"
#include "report/page_binaries.h"
#include "trace/holdings.h"

uint64_t page_index_page_number(const struct page_index *page_index, uint64_t key)
{
	if (!page_index->header->has_processes)
		return key;
	return PAGETRAIL_PAGE(page_index->header->counts_once ? name_origin(key) : key);
}

static int note_original(struct page_index *page_index, struct indexed_process *process,
			 const struct pagetrail_space *space)
{
	process->original = space_hold(space);
	for (size_t i = 0; i < space->mapping_count; i++)
		if (space->objects[i].kind == PAGETRAIL_SHARED_MEMORY)
			TRY(map_set(&page_index->old_segments, hash_object(&space->objects[i]), 1));
	return 0;
}

static int note_process(struct page_index *page_index, const struct pagetrail_process *sample,
			bool is_attach)
{
	uint64_t number = map_get(&page_index->process_index, sample->space->id);
	struct indexed_process *process;

	if (!number) {
		TRY(vec_push(&page_index->processes, (struct indexed_process){ 0 }));
		if (is_attach)
			TRY(note_original(page_index,
					  &page_index->processes.v[page_index->processes.n - 1],
					  sample->space));
		number = page_index->processes.n;
		TRY(map_set(&page_index->process_index, sample->space->id, number));
	}
	process = &page_index->processes.v[number - 1];
	if (process->space != sample->space) {
		TRY(note_binaries(page_index, sample->space, process->space));
		space_release(process->space);
		process->space = space_hold(sample->space);
	}
	process->snapshots++;
	process->accessed += sample->accessed;
	process->peak_accessed = MAX(process->peak_accessed, sample->accessed);
	process->peak_resident = MAX(process->peak_resident, sample->resident);
	return 0;
}

/* Shared memory and files were there before, though this process may not have mapped that page. */
static bool was_resident(const struct indexed_process *process, uint64_t page, bool is_object)
{
	const struct pagetrail_space *original = process->original;

	return original &&
	       (is_object || extents_find(original->extents, original->extent_count, page));
}

static int add_page(struct page_index *page_index, uint64_t key, uint64_t time_ns)
{
	uint64_t number = page_index->header->has_processes
				  ? map_get(&page_index->process_index, PAGETRAIL_SPACE(key))
				  : 0;
	uint64_t page_number = page_index_page_number(page_index, key),
		 address = page_number * page_index->header->page_size;
	const struct pagetrail_space *space =
		number ? page_index->processes.v[number - 1].space : NULL;
	const struct pagetrail_mapping *mapping = space ? space_find(space, address) : NULL;
	bool is_object = mapping && page_index->header->counts_once &&
			 space_page_kind(space, page_number) != PAGETRAIL_ANONYMOUS;
	struct indexed_page page = { .key = key, .area = NO_AREA };

	if (number) {
		bool is_old = was_resident(&page_index->processes.v[number - 1], page_number,
					   is_object) ||
			      (is_object && page_index->old_segments.count &&
			       map_get(&page_index->old_segments,
				       hash_object(&space->objects[mapping - space->mappings])));

		page_index->processes.v[number - 1].pages++;
		page_index->old_pages += is_old;
		if (is_object && space_page_kind(space, page_number) == PAGETRAIL_FILE) {
			page_index->reused_file_pages += is_old;
			page.is_new_file_page = !is_old;
		}
		if (is_old && !page_index->is_attach)
			TRY(vec_push(&page_index->old_times_ns, time_ns));
	}
	if (mapping) {
		TRY((is_object ? find_object_area : find_area)(page_index, number - 1, mapping,
							       &page.area));
		page.file_page = (address - mapping->start + mapping->offset) / DEFAULT_PAGE_SIZE;
		TRY(assign_binary(page_index, space, mapping, &page));
	}
	return vec_push(&page_index->pages, page);
}

/* Returns the page's place. A growing file can have pages that the first pass did not see. */
static int find_place(struct page_index *page_index, uint64_t key, uint64_t time_ns)
{
	uint64_t place = map_get(&page_index->place_by_key, key);

	if (place || page_index->is_finished)
		return (int)place;
	TRY(add_page(page_index, key, time_ns));
	TRY(vec_push(&page_index->touches, 0));
	TRY(map_set(&page_index->place_by_key, key, page_index->pages.n));
	return (int)page_index->pages.n;
}

/* A re-blocked snapshot repeats pages. */
static int drop_repeats(struct page_index *page_index)
{
	size_t kept = 0;

	TRY(vec_extend(&page_index->seen, page_index->pages.n + 1));
	vec_for_each(place, &page_index->places) {
		page_index->places.v[kept] = *place;
		kept += !page_index->seen.v[*place];
		page_index->seen.v[*place] = true;
	}
	page_index->places.n = kept;
	vec_for_each(place, &page_index->places)
		page_index->seen.v[*place] = false;
	return 0;
}

/* Nearly every page has been seen before. Returns how many were, up to the first that was not. */
static size_t copy_known_places(const struct u32s *known, const uint32_t *ids, size_t count,
				uint32_t *places)
{
	const uint32_t *place_by_id = known->v;
	size_t i = 0;

	for (size_t limit = known->n; i < count && ids[i] < limit && place_by_id[ids[i]]; i++)
		places[i] = place_by_id[ids[i]];
	return i;
}

int page_index_find_places(struct page_index *page_index, const struct pagetrail_batch *batch,
			   const uint32_t *ids)
{
	struct u32s *known = &page_index->place_by_id;
	size_t kept = 0;

	TRY(vec_reserve(&page_index->places, batch->count));
	for (size_t i = 0, count = batch->count; i < count; i++) {
		size_t copied = ids ? copy_known_places(known, ids + i, count - i,
							page_index->places.v + kept)
				    : 0;
		int place;

		kept += copied;
		i += copied;
		if (i == count)
			break;
		TRY(place = find_place(page_index, batch->pages[i], batch->time_ns));
		if (!place)
			continue;
		if (ids) {
			TRY(vec_extend(known, ids[i] + 1));
			known->v[ids[i]] = place;
		}
		page_index->places.v[kept++] = place;
	}
	page_index->places.n = kept;
	return page_index->header->order == ORDER_EXPLICIT ? drop_repeats(page_index) : 0;
}

int page_index_add(struct page_index *page_index, const struct pagetrail_batch *batch,
		   const uint32_t *ids)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	uint64_t *touches;
	bool is_launch = page_index->header->was_launched && snapshot && !snapshot->index;

	page_index->is_attach = (!page_index->snapshots && !is_launch) ||
				(snapshot && snapshot->flags & PAGETRAIL_GAP);
	for (size_t i = 0; i < batch->process_count; i++)
		TRY(note_process(page_index, &batch->processes[i], page_index->is_attach));
	TRY(page_index_find_places(page_index, batch, ids));
	touches = page_index->touches.v;
	for (size_t i = 0, count = page_index->places.n; i < count; i++)
		touches[page_index->places.v[i] - 1]++;
	page_index->snapshots++;
	return 0;
}

static int compare_pages(const void *a, const void *b)
{
	return compare_u64(((const struct indexed_page *)a)->key,
			   ((const struct indexed_page *)b)->key);
}

int page_index_finish(struct page_index *page_index, const struct trace_totals *totals)
{
	uint64_t late_from_ns =
		totals->end_ns - (uint64_t)(LATE_SHARE * (double)totals_observed_ns(totals));

	vec_for_each(time_ns, &page_index->old_times_ns)
		page_index->late_old_pages += *time_ns > late_from_ns;
	for (size_t i = 0; i < page_index->pages.n; i++) {
		page_index->pages.v[i].touches = page_index->touches.v[i];
		page_index->reused_file_pages +=
			page_index->pages.v[i].is_new_file_page && page_index->touches.v[i] > 1;
	}
	page_index->is_finished = true;
	page_index->place_by_id.n = 0;
	if (page_index->pages.n)
		qsort(page_index->pages.v, page_index->pages.n, sizeof(*page_index->pages.v),
		      compare_pages);
	TRY(finish_areas(page_index));
	for (size_t i = 0; i < page_index->pages.n; i++) {
		const struct indexed_page *page = &page_index->pages.v[i];
		struct map *touches =
			page->binary ? &page_index->binaries.v[page->binary - 1].touches : NULL;

		map_probe(&page_index->place_by_key, page->key)->value = i + 1;
		if (touches && page->touches > map_get(touches, page->file_page))
			TRY(map_set(touches, page->file_page, page->touches));
	}
	return 0;
}

size_t page_index_search(const struct page_index *page_index, uint64_t key)
{
	size_t low = 0;

	/* A binary search that decides one bit of the answer at a time, from the top. */
	for (size_t step = (size_t)1 << 30; step; step /= 2)
		if (low + step <= page_index->pages.n &&
		    page_index->pages.v[low + step - 1].key < key)
			low += step;
	return low;
}

void page_index_free(struct page_index *page_index)
{
	vec_for_each(process, &page_index->processes) {
		space_release(process->space);
		space_release(process->original);
	}
	vec_for_each(area, &page_index->areas)
		free(area->name);
	vec_for_each(binary, &page_index->binaries) {
		free(binary->path);
		free(binary->build_id);
		free(binary->mapped.v);
		map_free(&binary->touches);
	}
	free(page_index->pages.v);
	free(page_index->processes.v);
	free(page_index->areas.v);
	free(page_index->binaries.v);
	free(page_index->places.v);
	free(page_index->place_by_id.v);
	free(page_index->touches.v);
	free(page_index->seen.v);
	free(page_index->old_times_ns.v);
	map_free(&page_index->place_by_key);
	map_free(&page_index->process_index);
	map_free(&page_index->area_index);
	map_free(&page_index->old_segments);
	map_free(&page_index->binary_index);
}

#include "report/atlas.h"

#include "base/random.h"
#include "base/sort.h"
#include "trace/holdings.h"

#define NO_AREA UINT32_MAX
/* Pages without a mapping are split into at most this many clusters, at gaps of at least this. */
#define CLUSTERS_MAX 24
#define CLUSTER_GAP_MIN 256

uint64_t atlas_page_number(const struct atlas *atlas, uint64_t key)
{
	if (!atlas->header->has_processes)
		return key;
	return PAGETRAIL_PAGE(atlas->header->counts_once ? name_origin(key) : key);
}

static uint64_t pages_below(const struct atlas *atlas, uint64_t address)
{
	return address / atlas->header->page_size + (address % atlas->header->page_size != 0);
}

/* Returns the binary's index plus one. */
static int find_binary(struct atlas *atlas, const struct pagetrail_space *space,
		       const struct pagetrail_mapping *mapping)
{
	uint64_t hash = hash_text(0, mapping->build_id),
		 number = map_get(&atlas->binary_index, hash);
	struct binary *binary;

	if (number)
		return (int)number;
	TRY(vec_push(&atlas->binaries, (struct binary){ .pid = space->pid }));
	binary = &atlas->binaries.v[atlas->binaries.n - 1];
	binary->path = strdup(mapping->path);
	binary->build_id = strdup(mapping->build_id);
	if (!binary->path || !binary->build_id)
		return fail_memory();
	TRY(map_set(&atlas->binary_index, hash, atlas->binaries.n));
	return (int)atlas->binaries.n;
}

/* Offsets in a file are only known in the pages that were recorded. */
static bool is_in_binary(const struct atlas *atlas, const struct pagetrail_mapping *mapping)
{
	return *mapping->build_id &&
	       (mapping->permissions & (PAGETRAIL_READ | PAGETRAIL_EXECUTE)) &&
	       atlas->header->page_size == DEFAULT_PAGE_SIZE &&
	       mapping->end - mapping->start <= 64 * GIB;
}

static int note_binaries(struct atlas *atlas, const struct pagetrail_space *space,
			 const struct pagetrail_space *before)
{
	struct pageset range = { 0 };
	int error = 0;

	for (size_t i = 0; error >= 0 && i < space->mapping_count; i++) {
		const struct pagetrail_mapping *mapping = &space->mappings[i], *old;
		int number;

		if (!is_in_binary(atlas, mapping) ||
		    (before && (old = space_find(before, mapping->start)) &&
		     mapping_equal(old, mapping)))
			continue;
		range.n = 0;
		error = number = find_binary(atlas, space, mapping);
		if (error >= 0)
			error = pageset_add_run(&range, mapping->offset / DEFAULT_PAGE_SIZE,
						(mapping->end - mapping->start) /
							DEFAULT_PAGE_SIZE);
		if (error >= 0)
			error = pageset_update(&atlas->binaries.v[number - 1].mapped, SET_UNION,
					       &range);
	}
	free(range.v);
	return MIN(error, 0);
}

static uint64_t hash_object(const struct pagetrail_object *object)
{
	return mix64(mix64(object->device) + object->inode);
}

static int note_original(struct atlas *atlas, struct atlas_process *process,
			 const struct pagetrail_space *space)
{
	process->original = space_hold(space);
	for (size_t i = 0; i < space->mapping_count; i++)
		if (space->objects[i].kind == PAGETRAIL_SHARED_MEMORY)
			TRY(map_set(&atlas->old_segments, hash_object(&space->objects[i]), 1));
	return 0;
}

static int note_process(struct atlas *atlas, const struct pagetrail_process *sample, bool is_attach)
{
	uint64_t number = map_get(&atlas->process_index, sample->space->id);
	struct atlas_process *process;

	if (!number) {
		TRY(vec_push(&atlas->processes, (struct atlas_process){ 0 }));
		if (is_attach)
			TRY(note_original(atlas, &atlas->processes.v[atlas->processes.n - 1],
					  sample->space));
		number = atlas->processes.n;
		TRY(map_set(&atlas->process_index, sample->space->id, number));
	}
	process = &atlas->processes.v[number - 1];
	if (process->space != sample->space) {
		TRY(note_binaries(atlas, sample->space, process->space));
		space_release(process->space);
		process->space = space_hold(sample->space);
	}
	process->snapshots++;
	process->accessed += sample->accessed;
	process->peak_accessed = MAX(process->peak_accessed, sample->accessed);
	process->peak_resident = MAX(process->peak_resident, sample->resident);
	return 0;
}

static int add_area(struct atlas *atlas, uint32_t process, const char *name)
{
	TRY(vec_push(&atlas->areas, (struct area){ .process = process, .first = UINT64_MAX }));
	atlas->areas.v[atlas->areas.n - 1].name = strdup(name);
	return atlas->areas.v[atlas->areas.n - 1].name ? 0 : fail_memory();
}

/* An anonymous mapping is known by either end, since it grows at the other. */
static int find_area(struct atlas *atlas, uint32_t process, const struct pagetrail_mapping *mapping,
		     uint32_t *index)
{
	uint64_t salt = mix64(process + 1);
	uint64_t by_start =
		*mapping->path ? hash_text(salt, mapping->path) : mix64(salt + mapping->start);
	uint64_t by_end = *mapping->path ? by_start : mix64(~salt + mapping->end);
	uint64_t number = map_get(&atlas->area_index, by_start);
	struct area *area;

	if (!number)
		number = map_get(&atlas->area_index, by_end);
	if (!number) {
		TRY(add_area(atlas, process, *mapping->path ? mapping->path : "[anonymous]"));
		number = atlas->areas.n;
	}
	TRY(map_set(&atlas->area_index, by_start, number));
	TRY(map_set(&atlas->area_index, by_end, number));
	*index = number - 1;
	area = &atlas->areas.v[*index];
	area->first = MIN(area->first, mapping->start / atlas->header->page_size);
	area->end = MAX(area->end, pages_below(atlas, mapping->end));
	area->mapped = MAX(area->mapped, pages_below(atlas, mapping->end - mapping->start));
	return 0;
}

/* A file or segment has one area, in the first process to touch it. */
static int find_object_area(struct atlas *atlas, uint32_t process,
			    const struct pagetrail_mapping *mapping, uint32_t *index)
{
	const struct pagetrail_space *space = atlas->processes.v[process].space;
	const struct pagetrail_object *object = &space->objects[mapping - space->mappings];
	uint64_t hash = hash_object(object), number = map_get(&atlas->area_index, hash);
	uint64_t offset = mapping->offset / DEFAULT_PAGE_SIZE,
		 pages = (mapping->end - mapping->start) / DEFAULT_PAGE_SIZE;
	struct area *area = number ? &atlas->areas.v[number - 1] : NULL;

	if (area && area->process != process) {
		*index = number - 1;
		area->is_shared = true;
		area->first = MIN(area->first, area->file_start + offset);
		area->end = MAX(area->end, area->file_start + offset + pages);
		area->mapped = MAX(area->mapped, pages);
		return 0;
	}
	TRY(find_area(atlas, process, mapping, index));
	area = &atlas->areas.v[*index];
	/* Nameless segments of one process are one area, whose addresses fit only the first. */
	if (number || area->file_start || offset >= mapping->start / DEFAULT_PAGE_SIZE)
		return 0;
	area->file_start = mapping->start / DEFAULT_PAGE_SIZE - offset;
	return map_set(&atlas->area_index, hash, *index + 1);
}

uint64_t atlas_position(const struct atlas *atlas, const struct atlas_page *page)
{
	const struct area *area = &atlas->areas.v[page->area];

	if (area->is_shared &&
	    atlas->processes.v[area->process].space->id != PAGETRAIL_SPACE(page->key))
		return area->file_start + page->file_page;
	return atlas_page_number(atlas, page->key);
}

/* Shared memory and files were there before, though this process may not have mapped that page. */
static bool was_resident(const struct atlas_process *process, uint64_t page, bool is_object)
{
	const struct pagetrail_space *original = process->original;

	return original &&
	       (is_object || extents_find(original->extents, original->extent_count, page));
}

static int add_page(struct atlas *atlas, uint64_t key, uint64_t time_ns)
{
	uint64_t number = atlas->header->has_processes
				  ? map_get(&atlas->process_index, PAGETRAIL_SPACE(key))
				  : 0;
	uint64_t page_number = atlas_page_number(atlas, key),
		 address = page_number * atlas->header->page_size;
	const struct pagetrail_space *space = number ? atlas->processes.v[number - 1].space : NULL;
	const struct pagetrail_mapping *mapping = space ? space_find(space, address) : NULL;
	bool is_object = mapping && atlas->header->counts_once &&
			 space_page_kind(space, page_number) != PAGETRAIL_ANONYMOUS;
	struct atlas_page page = { .key = key, .area = NO_AREA };

	if (number) {
		bool is_old =
			was_resident(&atlas->processes.v[number - 1], page_number, is_object) ||
			(is_object && atlas->old_segments.count &&
			 map_get(&atlas->old_segments,
				 hash_object(&space->objects[mapping - space->mappings])));

		atlas->processes.v[number - 1].pages++;
		atlas->old_pages += is_old;
		if (is_object && space_page_kind(space, page_number) == PAGETRAIL_FILE) {
			atlas->reused_file_pages += is_old;
			page.is_new_file_page = !is_old;
		}
		if (is_old && !atlas->is_attach)
			TRY(vec_push(&atlas->old_times_ns, time_ns));
	}
	if (mapping) {
		TRY((is_object ? find_object_area : find_area)(atlas, number - 1, mapping,
							       &page.area));
		page.file_page = (address - mapping->start + mapping->offset) / DEFAULT_PAGE_SIZE;
	}
	if (mapping && is_in_binary(atlas, mapping)) {
		int binary = find_binary(atlas, space, mapping);

		TRY(binary);
		page.binary = binary;
	}
	return vec_push(&atlas->pages, page);
}

/* Returns the page's place. A file that is still being written can gain pages after the survey. */
static int find_place(struct atlas *atlas, uint64_t key, uint64_t time_ns)
{
	uint64_t place = map_get(&atlas->index, key);

	if (place || atlas->is_sealed)
		return (int)place;
	TRY(add_page(atlas, key, time_ns));
	TRY(vec_push(&atlas->touches, 0));
	TRY(map_set(&atlas->index, key, atlas->pages.n));
	return (int)atlas->pages.n;
}

/* A re-blocked snapshot repeats pages. */
static int drop_repeats(struct atlas *atlas)
{
	size_t kept = 0;

	TRY(vec_extend(&atlas->seen, atlas->pages.n + 1));
	vec_for_each(place, &atlas->places) {
		atlas->places.v[kept] = *place;
		kept += !atlas->seen.v[*place];
		atlas->seen.v[*place] = true;
	}
	atlas->places.n = kept;
	vec_for_each(place, &atlas->places)
		atlas->seen.v[*place] = false;
	return 0;
}

int atlas_find_places(struct atlas *atlas, const struct pagetrail_batch *batch, const uint32_t *ids)
{
	struct u32s *known = &atlas->place_by_id;
	size_t kept = 0;

	TRY(vec_reserve(&atlas->places, batch->count));
	for (size_t i = 0, count = batch->count; i < count; i++) {
		int place = ids && ids[i] < known->n ? (int)known->v[ids[i]] : 0;

		if (unlikely(!place)) {
			TRY(place = find_place(atlas, batch->pages[i], batch->time_ns));
			if (!place)
				continue;
			TRY(ids ? vec_extend(known, ids[i] + 1) : 0);
			if (ids)
				known->v[ids[i]] = place;
		}
		atlas->places.v[kept++] = place;
	}
	atlas->places.n = kept;
	return atlas->header->order == ORDER_EXPLICIT ? drop_repeats(atlas) : 0;
}

int atlas_add(struct atlas *atlas, const struct pagetrail_batch *batch, const uint32_t *ids)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	uint64_t *touches;
	bool is_launch = atlas->header->was_launched && snapshot && !snapshot->index;

	atlas->is_attach =
		(!atlas->snapshots && !is_launch) || (snapshot && snapshot->flags & PAGETRAIL_GAP);
	for (size_t i = 0; i < batch->process_count; i++)
		TRY(note_process(atlas, &batch->processes[i], atlas->is_attach));
	TRY(atlas_find_places(atlas, batch, ids));
	touches = atlas->touches.v;
	for (size_t i = 0, count = atlas->places.n; i < count; i++)
		touches[atlas->places.v[i] - 1]++;
	atlas->snapshots++;
	return 0;
}

static int compare_pages(const void *a, const void *b)
{
	return compare_u64(((const struct atlas_page *)a)->key,
			   ((const struct atlas_page *)b)->key);
}

static int widest_gap_within_clusters(const struct atlas *atlas, uint64_t *widest)
{
	struct u64s gaps = { 0 };
	uint64_t previous = 0;
	int error = 0;

	vec_for_each(page, &atlas->pages) {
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

static int cluster_homeless(struct atlas *atlas)
{
	const struct atlas_page *previous = NULL;
	bool has_processes = atlas->header->has_processes;
	uint64_t widest;

	TRY(widest_gap_within_clusters(atlas, &widest));
	vec_for_each(page, &atlas->pages) {
		uint64_t process =
			has_processes ? map_get(&atlas->process_index, PAGETRAIL_SPACE(page->key))
				      : 0;
		struct area *area;

		if (page->area != NO_AREA)
			continue;
		if (!previous || page->key - previous->key > widest ||
		    (has_processes && PAGETRAIL_SPACE(page->key ^ previous->key)))
			TRY(add_area(atlas, subtract_or_zero(process, 1), ""));
		page->area = atlas->areas.n - 1;
		area = &atlas->areas.v[page->area];
		area->first = MIN(area->first, atlas_page_number(atlas, page->key));
		area->end = atlas_page_number(atlas, page->key) + 1;
		previous = page;
	}
	return 0;
}

/* A file's segments, and a heap that has grown, are larger than any one mapping that was seen
 * touched. */
static void measure_named_areas(struct atlas *atlas)
{
	for (size_t process = 0; process < atlas->processes.n; process++) {
		const struct pagetrail_space *space = atlas->processes.v[process].space;

		for (size_t i = 0; i < space->mapping_count; i++) {
			const struct pagetrail_mapping *mapping = &space->mappings[i];
			uint64_t number =
				*mapping->path
					? map_get(&atlas->area_index,
						  hash_text(mix64(process + 1), mapping->path))
					: 0;

			if (number)
				atlas->areas.v[number - 1].mapped_at_end +=
					pages_below(atlas, mapping->end - mapping->start);
		}
	}
	vec_for_each(area, &atlas->areas)
		if (area->mapped)
			area->mapped = MAX(MAX(area->mapped, area->mapped_at_end), area->pages);
}

int atlas_seal(struct atlas *atlas, const struct trace_totals *totals)
{
	uint64_t late_from_ns =
		totals->end_ns - (uint64_t)(LATE_SHARE * (double)totals_observed_ns(totals));

	vec_for_each(time_ns, &atlas->old_times_ns)
		atlas->late_old_pages += *time_ns > late_from_ns;
	for (size_t i = 0; i < atlas->pages.n; i++) {
		atlas->pages.v[i].touches = atlas->touches.v[i];
		atlas->reused_file_pages +=
			atlas->pages.v[i].is_new_file_page && atlas->touches.v[i] > 1;
	}
	atlas->is_sealed = true;
	atlas->place_by_id.n = 0;
	if (atlas->pages.n)
		qsort(atlas->pages.v, atlas->pages.n, sizeof(*atlas->pages.v), compare_pages);
	TRY(cluster_homeless(atlas));
	for (size_t i = 0; i < atlas->pages.n; i++) {
		const struct atlas_page *page = &atlas->pages.v[i];
		struct map *touches =
			page->binary ? &atlas->binaries.v[page->binary - 1].touches : NULL;

		map_probe(&atlas->index, page->key)->value = i + 1;
		atlas->areas.v[page->area].pages++;
		atlas->areas.v[page->area].touches += page->touches;
		if (touches && page->touches > map_get(touches, page->file_page))
			TRY(map_set(touches, page->file_page, page->touches));
	}
	measure_named_areas(atlas);
	return 0;
}

size_t atlas_search(const struct atlas *atlas, uint64_t key)
{
	size_t low = 0;

	for (size_t step = (size_t)1 << 30; step; step /= 2)
		if (low + step <= atlas->pages.n && atlas->pages.v[low + step - 1].key < key)
			low += step;
	return low;
}

void atlas_free(struct atlas *atlas)
{
	vec_for_each(process, &atlas->processes) {
		space_release(process->space);
		space_release(process->original);
	}
	vec_for_each(area, &atlas->areas)
		free(area->name);
	vec_for_each(binary, &atlas->binaries) {
		free(binary->path);
		free(binary->build_id);
		free(binary->mapped.v);
		map_free(&binary->touches);
	}
	free(atlas->pages.v);
	free(atlas->processes.v);
	free(atlas->areas.v);
	free(atlas->binaries.v);
	free(atlas->places.v);
	free(atlas->place_by_id.v);
	free(atlas->touches.v);
	free(atlas->seen.v);
	free(atlas->old_times_ns.v);
	map_free(&atlas->index);
	map_free(&atlas->process_index);
	map_free(&atlas->area_index);
	map_free(&atlas->old_segments);
	map_free(&atlas->binary_index);
}

#include "report/page_binaries.h"

#include "base/random.h"

/* Returns the binary's index plus one. */
static int find_binary(struct page_index *page_index, const struct pagetrail_space *space,
		       const struct pagetrail_mapping *mapping)
{
	uint64_t hash = hash_text(0, mapping->build_id),
		 number = map_get(&page_index->binary_index, hash);
	struct binary *binary;

	if (number)
		return (int)number;
	TRY(vec_push(&page_index->binaries, (struct binary){ .pid = space->pid }));
	binary = &page_index->binaries.v[page_index->binaries.n - 1];
	binary->path = strdup(mapping->path);
	binary->build_id = strdup(mapping->build_id);
	if (!binary->path || !binary->build_id)
		return fail_memory();
	TRY(map_set(&page_index->binary_index, hash, page_index->binaries.n));
	return (int)page_index->binaries.n;
}

/* Offsets in a file are only known in the pages that were recorded. */
static bool is_in_binary(const struct page_index *page_index,
			 const struct pagetrail_mapping *mapping)
{
	return *mapping->build_id &&
	       (mapping->permissions & (PAGETRAIL_READ | PAGETRAIL_EXECUTE)) &&
	       page_index->header->page_size == DEFAULT_PAGE_SIZE &&
	       mapping->end - mapping->start <= 64 * GIB;
}

int note_binaries(struct page_index *page_index, const struct pagetrail_space *space,
		  const struct pagetrail_space *before)
{
	struct pageset range = { 0 };
	int error = 0;

	for (size_t i = 0; error >= 0 && i < space->mapping_count; i++) {
		const struct pagetrail_mapping *mapping = &space->mappings[i], *old;
		int number;

		if (!is_in_binary(page_index, mapping) ||
		    (before && (old = space_find(before, mapping->start)) &&
		     mapping_equal(old, mapping)))
			continue;
		range.n = 0;
		error = number = find_binary(page_index, space, mapping);
		if (error >= 0)
			error = pageset_add_run(&range, mapping->offset / DEFAULT_PAGE_SIZE,
						(mapping->end - mapping->start) /
							DEFAULT_PAGE_SIZE);
		if (error >= 0)
			error = pageset_update(&page_index->binaries.v[number - 1].mapped,
					       SET_UNION, &range);
	}
	free(range.v);
	return MIN(error, 0);
}

int assign_binary(struct page_index *page_index, const struct pagetrail_space *space,
		  const struct pagetrail_mapping *mapping, struct indexed_page *page)
{
	int binary =
		is_in_binary(page_index, mapping) ? find_binary(page_index, space, mapping) : 0;

	TRY(binary);
	page->binary = binary;
	return 0;
}

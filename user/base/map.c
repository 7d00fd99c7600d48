#include "base/map.h"

#include "base/sort.h"

#include <sys/mman.h>

#define HUGE_PAGE (2 * MIB)

/* Small tables stay nearly empty, because a collision costs a mispredicted branch. */
static size_t limit_for(const struct map *map, size_t slots)
{
	if (slots <= 1 << 14 && !map->is_compact)
		return slots / 16;
	return slots <= 1 << 20 ? slots / 4 : slots / 2;
}

static struct map_entry *allocate(size_t slots)
{
	size_t bytes = slots * sizeof(struct map_entry);
	void *entries;

	if (bytes < HUGE_PAGE)
		return calloc(slots, sizeof(struct map_entry));
	entries = aligned_alloc(HUGE_PAGE, bytes);
	if (!entries)
		return NULL;
	madvise(entries, bytes, MADV_HUGEPAGE);
	return memset(entries, 0, bytes);
}

int map_grow(struct map *map, size_t count)
{
	struct map grown = { .count = map->count, .is_compact = map->is_compact };
	size_t slots = 64;

	while (limit_for(map, slots) < count)
		slots *= 2;
	grown.entries = allocate(slots);
	if (!grown.entries)
		return fail_memory();
	grown.limit = limit_for(map, slots);
	grown.mask = slots - 1;
	grown.shift = 64 - __builtin_ctzll(slots);
	for (size_t i = 0; map->entries && i <= map->mask; i++)
		if (map->entries[i].value)
			*map_probe(&grown, map->entries[i].key) = map->entries[i];
	free(map->entries);
	*map = grown;
	return 0;
}

/* Closes the gap by moving later entries back, so that no tombstones build up. */
void map_remove(struct map *map, struct map_entry *entry)
{
	size_t gap = entry - map->entries;

	for (size_t i = (gap + 1) & map->mask; map->entries[i].value; i = (i + 1) & map->mask) {
		size_t from_home = (i - map_home(map, map->entries[i].key)) & map->mask;

		if (from_home >= ((i - gap) & map->mask)) {
			map->entries[gap] = map->entries[i];
			gap = i;
		}
	}
	map->entries[gap].value = 0;
	map->count--;
}

void map_clear(struct map *map)
{
	if (map->count)
		memset(map->entries, 0, (map->mask + 1) * sizeof(*map->entries));
	map->count = 0;
}

void map_free(struct map *map)
{
	free(map->entries);
	*map = (struct map){ 0 };
}

uint64_t map_get(const struct map *map, uint64_t key)
{
	return map->entries ? map_probe(map, key)->value : 0;
}

int map_keys(const struct map *map, struct u64s *keys)
{
	keys->n = 0;
	TRY(vec_reserve(keys, map->count));
	for (size_t i = 0; keys->n < map->count; i++)
		if (map->entries[i].value)
			keys->v[keys->n++] = map->entries[i].key;
	return sort_u64(keys->v, keys->n);
}

int map_set(struct map *map, uint64_t key, uint64_t value)
{
	struct map_entry *entry;

	TRY(map_reserve(map, map->count + 1));
	entry = map_probe(map, key);
	map->count += !entry->value;
	*entry = (struct map_entry){ key, value };
	return 0;
}

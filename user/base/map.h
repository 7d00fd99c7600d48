/* A hash table from any 64-bit key to a value that is not zero. A zeroed map is empty. */
#ifndef BASE_MAP_H
#define BASE_MAP_H

#include "base/vec.h"

/* How many keys ahead a loop over a large map should prefetch. */
#define MAP_PREFETCH_DISTANCE 16

struct map_entry {
	uint64_t key, value;
};

struct map {
	struct map_entry *entries;
	size_t count, limit, mask;
	unsigned shift;
	bool is_compact; /* it takes a quarter of the memory while it is small, and is slower */
};

int map_grow(struct map *map, size_t count);
void map_remove(struct map *map, struct map_entry *entry);
void map_clear(struct map *map);
void map_free(struct map *map);
/* Returns 0 for a key that is absent. */
uint64_t map_get(const struct map *map, uint64_t key);
/* Replaces `keys` with the map's, ascending. */
int map_keys(const struct map *map, struct u64s *keys);
int map_set(struct map *map, uint64_t key, uint64_t value);

/* Makes room for `count` keys in all. Entries may move. */
static inline int map_reserve(struct map *map, size_t count)
{
	return likely(map->entries && count <= map->limit) ? 0 : map_grow(map, count);
}

static inline size_t map_home(const struct map *map, uint64_t key)
{
	return (key * UINT64_C(0x9e3779b97f4a7c15)) >> map->shift;
}

/* Returns the key's entry, or else the empty one for map_fill(). Call map_reserve() first. */
static inline struct map_entry *map_probe(const struct map *map, uint64_t key)
{
	size_t i = map_home(map, key);

	while (unlikely(map->entries[i].key != key) && map->entries[i].value)
		i = (i + 1) & map->mask;
	return &map->entries[i];
}

static inline void map_fill(struct map *map, struct map_entry *entry, uint64_t key, uint64_t value)
{
	*entry = (struct map_entry){ key, value };
	map->count++;
}

static inline bool map_outgrows_cache(const struct map *map)
{
	return map->count > 8192;
}

static inline void map_prefetch(const struct map *map, uint64_t key)
{
	__builtin_prefetch(&map->entries[map_home(map, key)]);
}

#endif

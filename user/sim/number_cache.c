#include "sim/number_cache.h"

/* The numbers of a block's pages fill one line of the CPU's cache, and all slots take 4 MiB. */
#define BLOCK_PAGES 16
#define SLOTS_MAX ((size_t)1 << 16)
/* Blocks that differ only in so many low bits get consecutive slots. */
#define REGION_BITS 12

/* The high bits of a product with the golden ratio start each region far from its neighbours. */
ALWAYS_INLINE size_t slot_of(uint64_t block, size_t slot_count)
{
	uint64_t start = (block >> REGION_BITS) * UINT64_C(0x9e3779b97f4a7c15) >> 48;

	return (start + block) & (slot_count - 1);
}

/* Each page may be alone in its block. Growing empties the cache. */
static int make_room(struct number_cache *cache, size_t pages)
{
	size_t slot_count = MAX(cache->blocks.n, 1);

	while (slot_count < MIN(pages, SLOTS_MAX))
		slot_count *= 2;
	if (slot_count > cache->blocks.n)
		cache->blocks.n = cache->ids.n = 0;
	TRY(vec_extend(&cache->ids, slot_count * BLOCK_PAGES));
	return vec_extend(&cache->blocks, slot_count);
}

static void look_up(struct number_cache *cache, const uint64_t *keys, size_t count, uint32_t *ids)
{
	const uint64_t *blocks = cache->blocks.v;
	const uint32_t *known = cache->ids.v;
	uint32_t *missed_indexes = cache->missed_indexes.v;
	size_t slot_count = cache->blocks.n, missed = 0;

	for (size_t i = 0; i < count; i++) {
		uint64_t block = keys[i] / BLOCK_PAGES;
		size_t slot = slot_of(block, slot_count);
		uint32_t id = known[slot * BLOCK_PAGES + keys[i] % BLOCK_PAGES];

		ids[i] = id;
		if (unlikely(blocks[slot] != block || !id))
			missed_indexes[missed++] = i;
	}
	cache->missed_indexes.n = missed;
}

/* The key's block takes over its slot. */
static void store(struct number_cache *cache, uint64_t key, uint32_t id)
{
	size_t slot = slot_of(key / BLOCK_PAGES, cache->blocks.n);
	uint32_t *ids = cache->ids.v + slot * BLOCK_PAGES;

	if (cache->blocks.v[slot] != key / BLOCK_PAGES)
		memset(ids, 0, BLOCK_PAGES * sizeof(*ids));
	cache->blocks.v[slot] = key / BLOCK_PAGES;
	ids[key % BLOCK_PAGES] = id;
}

/* The misses go to the map in their order, so new pages are numbered as without a cache. */
static int fill_misses(struct number_cache *cache, struct map *pages, const uint64_t *keys,
		       uint32_t *ids)
{
	cache->missed_keys.n = cache->missed_ids.n = 0;
	vec_for_each(index, &cache->missed_indexes)
		TRY(vec_push(&cache->missed_keys, keys[*index]));
	TRY(intern(pages, cache->missed_keys.v, cache->missed_keys.n, &cache->missed_ids));
	for (size_t i = 0; i < cache->missed_keys.n; i++) {
		store(cache, cache->missed_keys.v[i], cache->missed_ids.v[i]);
		ids[cache->missed_indexes.v[i]] = cache->missed_ids.v[i];
	}
	return 0;
}

int intern_cached(struct number_cache *cache, struct map *pages, const uint64_t *keys, size_t count,
		  struct u32s *ids)
{
	/* A small map is as fast, and the pages of a far larger one would mostly miss. */
	if (!count || !map_outgrows_cache(pages) || pages->count > SLOTS_MAX * BLOCK_PAGES / 2)
		return intern(pages, keys, count, ids);
	TRY(make_room(cache, pages->count));
	TRY(vec_reserve(&cache->missed_indexes, count));
	TRY(vec_reserve(ids, ids->n + count));
	look_up(cache, keys, count, ids->v + ids->n);
	if (cache->missed_indexes.n)
		TRY(fill_misses(cache, pages, keys, ids->v + ids->n));
	ids->n += count;
	return 0;
}

void number_cache_remove(struct number_cache *cache, uint64_t key)
{
	if (cache->blocks.n)
		store(cache, key, 0);
}

void number_cache_free(struct number_cache *cache)
{
	free(cache->blocks.v);
	free(cache->ids.v);
	free(cache->missed_indexes.v);
	free(cache->missed_keys.v);
	free(cache->missed_ids.v);
}

#include "reduce/cache.h"

int cache_reserve(struct cache *cache, size_t references)
{
	uint64_t frames = MIN(cache->size, cache->order.count + cache->empty_frames.n + references);

	TRY(map_reserve(&cache->frame_of, 1));
	TRY(vec_extend(&cache->pages, frames + 1));
	return recency_reserve(&cache->order, frames, references);
}

/* An eviction goes from the log to the frame to the map, so each is fetched before the next. */
static void prefetch_victims(struct cache *cache)
{
	const struct recency *order = &cache->order;

	if (cache->prefetched - order->tail > 2 * MAP_PREFETCH_DISTANCE)
		cache->prefetched = order->tail;
	for (; cache->prefetched < order->tail + 2 * MAP_PREFETCH_DISTANCE; cache->prefetched++) {
		uint32_t distance = cache->prefetched - order->tail;
		uint32_t later = recency_ahead(order, distance + 2 * MAP_PREFETCH_DISTANCE);

		__builtin_prefetch(&order->last.v[later]);
		__builtin_prefetch(&cache->pages.v[later]);
		map_prefetch(&cache->frame_of, cache->pages.v[recency_ahead(order, distance)]);
	}
}

int cache_load(struct cache *cache, uint64_t page)
{
	uint32_t frame;

	if (unlikely(cache->empty_frames.n)) {
		frame = cache->empty_frames.v[--cache->empty_frames.n];
		cache->order.count++;
	} else if (cache->order.count < cache->size) {
		frame = ++cache->order.count;
	} else {
		frame = recency_oldest(&cache->order);
		if (map_outgrows_cache(&cache->frame_of))
			prefetch_victims(cache);
		map_remove(&cache->frame_of, map_probe(&cache->frame_of, cache->pages.v[frame]));
	}
	recency_touch(&cache->order, frame);
	cache->pages.v[frame] = page;
	TRY(map_set(&cache->frame_of, page, frame));
	return (int)frame;
}

int cache_remove(struct cache *cache, uint64_t page)
{
	struct map_entry *entry = map_probe(&cache->frame_of, page);
	uint32_t frame = entry->value;

	if (!frame)
		return 0;
	TRY(vec_push(&cache->empty_frames, frame));
	map_remove(&cache->frame_of, entry);
	recency_remove(&cache->order, frame);
	return (int)frame;
}

void cache_free(struct cache *cache)
{
	free(cache->empty_frames.v);
	map_free(&cache->frame_of);
	recency_free(&cache->order);
	free(cache->pages.v);
}

#include "reduce/cache.h"

int cache_prepare(struct cache *cache)
{
	TRY(map_reserve(&cache->frame_of, 1));
	return vec_extend(&cache->order, 1);
}

int cache_load(struct cache *cache, uint64_t page)
{
	uint32_t frame = cache->frame_of.count + 1;

	if (frame > cache->size) {
		frame = list_oldest(&cache->order);
		list_remove(&cache->order, frame);
		map_remove(&cache->frame_of, map_probe(&cache->frame_of, cache->pages.v[frame]));
	} else {
		TRY(vec_extend(&cache->order, frame + 1));
		TRY(vec_extend(&cache->pages, frame + 1));
	}
	list_add_newest(&cache->order, frame);
	cache->pages.v[frame] = page;
	TRY(map_set(&cache->frame_of, page, frame));
	return (int)frame;
}

void cache_free(struct cache *cache)
{
	map_free(&cache->frame_of);
	free(cache->pages.v);
	free(cache->order.v);
}

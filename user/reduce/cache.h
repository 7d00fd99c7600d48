/* An LRU memory of pages, for the reducers that look only at its misses. Frames count from 1. */
#ifndef REDUCE_CACHE_H
#define REDUCE_CACHE_H

#include "base/map.h"
#include "base/recency.h"

/* Set the size in a zeroed structure. */
struct cache {
	uint64_t size;
	struct map frame_of;
	struct u64s pages; /* by frame */
	struct recency order;
	struct u32s empty_frames; /* whose pages were freed */
	uint32_t prefetched;	  /* a position in its log */
};

/* Call this before each batch. */
int cache_reserve(struct cache *cache, size_t references);
/* Loads a page that is absent. Returns its frame, or an error. */
int cache_load(struct cache *cache, uint64_t page);
/* Empties the page's frame and returns it; 0 if the page is absent, or an error. */
int cache_remove(struct cache *cache, uint64_t page);
void cache_free(struct cache *cache);

/* Touches pages[i] and returns its frame, or 0 if it is absent. */
static inline uint32_t cache_touch(struct cache *cache, const uint64_t *pages, size_t i,
				   size_t count)
{
	uint32_t frame = map_probe(&cache->frame_of, pages[i])->value;

	if (map_outgrows_cache(&cache->frame_of) && i + MAP_PREFETCH_DISTANCE < count)
		map_prefetch(&cache->frame_of, pages[i + MAP_PREFETCH_DISTANCE]);
	if (likely(frame))
		recency_touch(&cache->order, frame);
	return frame;
}

#endif

/*
 * A cache in front of intern(), for snapshots. A hash table scatters neighbouring pages, so each
 * costs a line of the CPU's cache. Snapshots list their pages in ascending runs, and here those
 * pages lie side by side.
 */
#ifndef SIM_NUMBER_CACHE_H
#define SIM_NUMBER_CACHE_H

#include "trace/intern.h"

/* A zeroed cache is empty. It serves one map. */
struct number_cache {
	/* A slot holds a block of neighbouring pages. There is a power of two of slots. */
	struct u64s blocks; /* by slot: the key of its first page, divided by the block's length */
	struct u32s ids;    /* by slot, and then by page in the block; 0 if it is not known */
	/* For the keys of one call that were not in the cache. */
	struct u32s missed_indexes;
	struct u64s missed_keys;
	struct u32s missed_ids;
};

/* Gives the same results as intern(). */
int intern_cached(struct number_cache *cache, struct map *pages, const uint64_t *keys, size_t count,
		  struct u32s *ids);
/* Call it for each key that is removed from the map. */
void number_cache_remove(struct number_cache *cache, uint64_t key);
void number_cache_free(struct number_cache *cache);

#endif

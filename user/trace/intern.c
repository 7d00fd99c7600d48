#include "trace/intern.h"

/* Returns how many keys it numbered before one that is new. */
ALWAYS_INLINE size_t look_up(struct map pages, const uint64_t *keys, size_t count, uint32_t *ids,
			     bool prefetch)
{
	for (size_t i = 0; i < count; i++) {
		if (prefetch && i + MAP_PREFETCH_DISTANCE < count)
			map_prefetch(&pages, keys[i + MAP_PREFETCH_DISTANCE]);
		ids[i] = map_probe(&pages, keys[i])->value;
		if (unlikely(!ids[i]))
			return i;
	}
	return count;
}

int intern(struct map *pages, const uint64_t *keys, size_t count, struct u32s *ids)
{
	uint32_t *out;

	TRY(vec_reserve(ids, ids->n + count));
	TRY(map_reserve(pages, pages->count));
	out = ids->v + ids->n;
	for (size_t i = 0; i < count; i++) {
		i += map_outgrows_cache(pages)
			     ? look_up(*pages, keys + i, count - i, out + i, true)
			     : look_up(*pages, keys + i, count - i, out + i, false);
		if (i == count)
			break;
		if (pages->count == DISTINCT_PAGES_MAX)
			return fail(E2BIG,
				    "the trace has more than %u distinct pages; try a larger "
				    "--page-size",
				    DISTINCT_PAGES_MAX);
		out[i] = pages->count + 1;
		TRY(map_set(pages, keys[i], out[i]));
	}
	ids->n += count;
	return 0;
}

/*
 * Numbers the distinct pages from 1, in order of first reference, so that arrays can replace
 * hashing.
 */
#ifndef TRACE_INTERN_H
#define TRACE_INTERN_H

#include "base/map.h"
#include "base/vec.h"

/* Leaves consumers room for positions of several times this in 32 bits. */
#define DISTINCT_PAGES_MAX (UINT32_C(1) << 29)

/* Appends to `ids` the number of each key. pages->count is the highest so far. */
int intern(struct map *pages, const uint64_t *keys, size_t count, struct u32s *ids);

#endif

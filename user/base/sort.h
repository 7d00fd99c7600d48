/* Sorting and searching 64-bit numbers. */
#ifndef BASE_SORT_H
#define BASE_SORT_H

#include "base/base.h"

int sort_u64(uint64_t *values, size_t count);
/* Sorts, drops repeats and updates *count. */
int sort_unique_u64(uint64_t *values, size_t *count);
/* The index of the first value that is not below `wanted`; `count` if there is none. */
size_t lower_bound_u64(const uint64_t *values, size_t count, uint64_t wanted);

static inline int compare_u64(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

#endif

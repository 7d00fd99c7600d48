#include "base/sort.h"

#include "base/vec.h"

#define RADIX_FROM 48

static void insertion_sort(uint64_t *values, size_t count)
{
	for (size_t i = 1; i < count; i++)
		for (size_t j = i; j && values[j - 1] > values[j]; j--)
			SWAP(values[j - 1], values[j]);
}

static void radix_pass(const uint64_t *from, uint64_t *to, size_t count, unsigned shift)
{
	size_t starts[257] = { 0 };

	for (size_t i = 0; i < count; i++)
		starts[((from[i] >> shift) & 255) + 1]++;
	for (size_t i = 1; i < 256; i++)
		starts[i] += starts[i - 1];
	for (size_t i = 0; i < count; i++)
		to[starts[(from[i] >> shift) & 255]++] = from[i];
}

int sort_u64(uint64_t *values, size_t count)
{
	uint64_t *scratch, *from = values, *to, varying = 0;

	if (count < RADIX_FROM) {
		insertion_sort(values, count);
		return 0;
	}
	to = scratch = calloc(count, sizeof(*scratch));
	if (!scratch)
		return fail_memory();
	for (size_t i = 1; i < count; i++)
		varying |= values[i] ^ values[0];
	for (unsigned shift = 0; shift < 64; shift += 8) {
		if ((varying >> shift) & 255) {
			radix_pass(from, to, count, shift);
			SWAP(from, to);
		}
	}
	if (from != values)
		memcpy(values, from, count * sizeof(*values));
	free(scratch);
	return 0;
}

int sort_unique_u64(uint64_t *values, size_t *count)
{
	size_t kept = 0;

	TRY(sort_u64(values, *count));
	for (size_t i = 0; i < *count; i++)
		if (!kept || values[i] != values[kept - 1])
			values[kept++] = values[i];
	*count = kept;
	return 0;
}

size_t lower_bound_u64(const uint64_t *values, size_t count, uint64_t wanted)
{
	size_t low = 0, high = count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (values[middle] < wanted)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

#include "trace/order.h"

#include "base/random.h"
#include "base/sort.h"
#include "pagetrail.h"

static const char *const names[] = { "explicit", "stride", "linear", "random" };

const char *order_name(enum order order)
{
	return names[order];
}

bool order_from_name(const char *name, enum order *order)
{
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		if (!strcmp(name, names[i])) {
			*order = (enum order)i;
			return true;
		}
	}
	return false;
}

/* `multiples` has the bits whose positions are multiples of the stride. */
ALWAYS_INLINE void scan_stride(const struct pageset *set, unsigned stride, uint64_t multiples,
			       uint64_t *out)
{
	for (unsigned residue = 0; residue < stride; residue++) {
		vec_for_each(word, set) {
			uint64_t base = word->index * 64;
			unsigned first =
				(residue + stride - PAGETRAIL_PAGE(base) % stride) % stride;

			/* bits & (bits - 1) clears the lowest set bit, once it is listed. */
			for (uint64_t bits = word->bits & (multiples << first); bits;
			     bits &= bits - 1)
				*out++ = base + __builtin_ctzll(bits);
		}
	}
}

/* Sorts by a hash that can be undone, so the keys need not be kept beside their hashes. */
static int shuffle(struct u64s *keys, uint64_t salt)
{
	vec_for_each(key, keys)
		*key = mix64(*key ^ salt);
	TRY(sort_u64(keys->v, keys->n));
	vec_for_each(key, keys)
		*key = unmix64(*key) ^ salt;
	return 0;
}

int order_scan(enum order order, uint64_t seed, uint64_t snapshot, const struct pageset *set,
	       struct u64s *keys)
{
	uint64_t count;

	if (order != ORDER_STRIDE) {
		TRY(pageset_to_keys(set, keys));
		return order == ORDER_RANDOM ? shuffle(keys, mix64(mix64(seed) + snapshot)) : 0;
	}
	count = pageset_count(set);
	TRY(vec_reserve(keys, count));
	keys->n = count;
	/* The constants have every third bit set, and every fifth, from bit 0. */
	if (snapshot % 2 == 0)
		scan_stride(set, 3, UINT64_C(0x9249249249249249), keys->v);
	else
		scan_stride(set, 5, UINT64_C(0x1084210842108421), keys->v);
	return 0;
}

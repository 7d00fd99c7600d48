/* A set of page keys, as the non-empty 64-bit words of its bitmap in ascending order. */
#ifndef TRACE_PAGESET_H
#define TRACE_PAGESET_H

#include "base/vec.h"

struct pageword {
	uint64_t index; /* key / 64 */
	uint64_t bits;
};

struct pageset {
	VEC_MEMBERS(struct pageword);
};

enum set_operation {
	SET_UNION,
	SET_INTERSECTION,
	SET_DIFFERENCE,
	SET_SYMMETRIC_DIFFERENCE
};

/* Visits the maximal runs of consecutive keys. Start from { .set = set }. */
struct run_iterator {
	const struct pageset *set;
	size_t next_word;
	uint64_t bits; /* what is left of the word before next_word */
	uint64_t first, count;
};

/* Additions must not fall in a word below the last. */
static inline int pageset_add_word(struct pageset *set, uint64_t index, uint64_t bits)
{
	if (set->n && set->v[set->n - 1].index == index) {
		set->v[set->n - 1].bits |= bits;
		return 0;
	}
	return bits ? vec_push(set, (struct pageword){ index, bits }) : 0;
}

static inline int pageset_add(struct pageset *set, uint64_t key)
{
	return pageset_add_word(set, key / 64, UINT64_C(1) << (key % 64));
}

/* The bits of the word `index` that stand for keys below `end`. */
static inline uint64_t pageword_below(uint64_t index, uint64_t end)
{
	uint64_t count = subtract_or_zero(end, index * 64);

	return count >= 64 ? UINT64_MAX : (UINT64_C(1) << count) - 1;
}

/* Those that stand for keys in [first, end). */
static inline uint64_t pageword_mask(uint64_t index, uint64_t first, uint64_t end)
{
	return pageword_below(index, end) & ~pageword_below(index, first);
}

int pageset_add_run(struct pageset *set, uint64_t first, uint64_t count);
/* Adds the members of `from` in [first, end). */
int pageset_add_range(struct pageset *to, const struct pageset *from, uint64_t first, uint64_t end);
/* Drops the members from `end` on. */
void pageset_truncate(struct pageset *set, uint64_t end);
/* The position of the first word that is not below the key's. */
size_t pageset_find(const struct pageset *set, uint64_t key);
/* Replaces the set with `keys`, which may be in any order and are left sorted. */
int pageset_from_keys(struct pageset *set, uint64_t *keys, size_t count);
/* Replaces `keys` with the members in ascending order. */
int pageset_to_keys(const struct pageset *set, struct u64s *keys);
int pageset_copy(struct pageset *to, const struct pageset *from);
/* `result` must be neither `a` nor `b`. */
int pageset_combine(struct pageset *result, const struct pageset *a, enum set_operation operation,
		    const struct pageset *b);
/* set = set OPERATION other. */
int pageset_update(struct pageset *set, enum set_operation operation, const struct pageset *other);
uint64_t pageset_count(const struct pageset *set);
uint64_t pageset_count_range(const struct pageset *set, uint64_t first, uint64_t end);
uint64_t pageset_count_runs(const struct pageset *set);
bool pageset_equal(const struct pageset *a, const struct pageset *b);
bool pageset_contains(const struct pageset *set, uint64_t key);
bool pageset_next_run(struct run_iterator *run);

#endif

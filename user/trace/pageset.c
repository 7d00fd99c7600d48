#include "trace/pageset.h"

#include "base/sort.h"

int pageset_add_run(struct pageset *set, uint64_t first, uint64_t count)
{
	while (count) {
		uint64_t taken = MIN(count, 64 - first % 64);

		/* The right shift leaves `taken` ones, and the left moves them to `first`. */
		TRY(pageset_add_word(set, first / 64,
				     (UINT64_MAX >> (64 - taken)) << (first % 64)));
		first += taken;
		count -= taken;
	}
	return 0;
}

int pageset_from_keys(struct pageset *set, uint64_t *keys, size_t count)
{
	set->n = 0;
	TRY(sort_u64(keys, count));
	for (size_t i = 0; i < count; i++)
		TRY(pageset_add(set, keys[i]));
	return 0;
}

int pageset_to_keys(const struct pageset *set, struct u64s *keys)
{
	uint64_t count = pageset_count(set), *out;

	TRY(vec_reserve(keys, count));
	out = keys->v;
	/* Each turn takes the lowest set bit, which bits & (bits - 1) then clears. */
	vec_for_each(word, set)
		for (uint64_t bits = word->bits; bits; bits &= bits - 1)
			*out++ = word->index * 64 + __builtin_ctzll(bits);
	keys->n = count;
	return 0;
}

int pageset_copy(struct pageset *to, const struct pageset *from)
{
	to->n = 0;
	return vec_append(to, from->v, from->n);
}

static uint64_t combine_bits(uint64_t a, enum set_operation operation, uint64_t b)
{
	switch (operation) {
	case SET_UNION:
		return a | b;
	case SET_INTERSECTION:
		return a & b;
	case SET_DIFFERENCE:
		return a & ~b;
	default:
		return a ^ b;
	}
}

int pageset_combine(struct pageset *result, const struct pageset *a, enum set_operation operation,
		    const struct pageset *b)
{
	size_t i = 0, j = 0;

	result->n = 0;
	TRY(vec_reserve(result, a->n + b->n));
	while (i < a->n || j < b->n) {
		uint64_t in_a = i < a->n ? a->v[i].index : UINT64_MAX;
		uint64_t in_b = j < b->n ? b->v[j].index : UINT64_MAX;
		uint64_t left = i < a->n && in_a <= in_b ? a->v[i++].bits : 0;
		uint64_t right = j < b->n && in_b <= in_a ? b->v[j++].bits : 0;
		uint64_t bits = combine_bits(left, operation, right);

		if (bits)
			result->v[result->n++] = (struct pageword){ MIN(in_a, in_b), bits };
	}
	return 0;
}

size_t pageset_find(const struct pageset *set, uint64_t key)
{
	size_t low = 0, high = set->n;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (set->v[middle].index < key / 64)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* A view of the words of `set` from the first of `other` to its last. */
static struct pageset words_beside(const struct pageset *set, const struct pageset *other)
{
	size_t first, end;

	if (!other->n)
		return *other;
	first = pageset_find(set, other->v[0].index * 64);
	end = pageset_find(set, other->v[other->n - 1].index * 64);
	return (struct pageset){ set->v + first, end + (end < set->n) - first };
}

/* The words below all of `other` stay in place, so a set that grows upwards is cheap to update. */
int pageset_update(struct pageset *set, enum set_operation operation, const struct pageset *other)
{
	struct pageset result = { 0 }, tail = { 0 }, near;
	size_t kept;
	int error;

	if (!other->n) {
		set->n *= operation != SET_INTERSECTION;
		return 0;
	}
	kept = pageset_find(set, other->v[0].index * 64);
	if (kept < set->n)
		tail = (struct pageset){ set->v + kept, set->n - kept };
	near = operation == SET_INTERSECTION || operation == SET_DIFFERENCE
		       ? words_beside(other, &tail)
		       : *other;
	TRY(pageset_combine(&result, &tail, operation, &near));
	if (!kept || operation == SET_INTERSECTION) {
		free(set->v);
		*set = result;
		return 0;
	}
	set->n = kept;
	error = vec_append(set, result.v, result.n);
	free(result.v);
	return error;
}

int pageset_add_range(struct pageset *to, const struct pageset *from, uint64_t first, uint64_t end)
{
	for (size_t i = pageset_find(from, first); i < from->n && from->v[i].index * 64 < end; i++)
		TRY(pageset_add_word(to, from->v[i].index,
				     from->v[i].bits &
					     pageword_mask(from->v[i].index, first, end)));
	return 0;
}

uint64_t pageset_count_range(const struct pageset *set, uint64_t first, uint64_t end)
{
	uint64_t count = 0;

	for (size_t i = pageset_find(set, first); i < set->n && set->v[i].index * 64 < end; i++)
		count += __builtin_popcountll(set->v[i].bits &
					      pageword_mask(set->v[i].index, first, end));
	return count;
}

void pageset_truncate(struct pageset *set, uint64_t end)
{
	size_t kept = pageset_find(set, end);

	if (kept < set->n && (set->v[kept].bits &= pageword_mask(set->v[kept].index, 0, end)))
		kept++;
	set->n = kept;
}

uint64_t pageset_count(const struct pageset *set)
{
	uint64_t count = 0;

	vec_for_each(word, set)
		count += __builtin_popcountll(word->bits);
	return count;
}

uint64_t pageset_count_runs(const struct pageset *set)
{
	uint64_t runs = 0;

	for (size_t i = 0; i < set->n; i++) {
		const struct pageword *word = &set->v[i];
		uint64_t carry = i && word[-1].index + 1 == word->index ? word[-1].bits >> 63 : 0;

		/* A run starts at a set bit above a clear one. `carry` is the bit below bit 0. */
		runs += __builtin_popcountll(word->bits & ~(word->bits << 1 | carry));
	}
	return runs;
}

bool pageset_equal(const struct pageset *a, const struct pageset *b)
{
	return a->n == b->n && (!a->n || !memcmp(a->v, b->v, a->n * sizeof(*a->v)));
}

bool pageset_contains(const struct pageset *set, uint64_t key)
{
	size_t at = pageset_find(set, key);

	return at < set->n && set->v[at].index == key / 64 && (set->v[at].bits >> (key % 64) & 1);
}

/* Removes the lowest run of ones from *bits, and returns its length. */
static unsigned take_lowest_run(uint64_t *bits)
{
	/*
	 * bits & -bits is the lowest set bit. Adding it clears the lowest run, and sets the bit
	 * just above, which the AND with the old bits then drops.
	 */
	uint64_t carried = *bits + (*bits & (0 - *bits));
	unsigned length = (carried ? __builtin_ctzll(carried) : 64) - __builtin_ctzll(*bits);

	*bits &= carried;
	return length;
}

bool pageset_next_run(struct run_iterator *run)
{
	const struct pageset *set = run->set;

	if (!run->bits) {
		if (run->next_word == set->n)
			return false;
		run->bits = set->v[run->next_word++].bits;
	}
	run->first = set->v[run->next_word - 1].index * 64 + __builtin_ctzll(run->bits);
	run->count = take_lowest_run(&run->bits);
	while (run->next_word < set->n && (set->v[run->next_word].bits & 1) &&
	       set->v[run->next_word].index * 64 == run->first + run->count) {
		run->bits = set->v[run->next_word++].bits;
		run->count += take_lowest_run(&run->bits);
	}
	return true;
}

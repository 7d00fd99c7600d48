#include "support.h"

#define SMITH "abccccbbbddabcdcbca"

static struct string reduce_letters(const char *letters, enum reduction_kind kind,
				    uint64_t parameter)
{
	struct string string = string_from(letters);
	struct string reduced =
		reduce(&string, (struct reduce_options){ kind, parameter, ORDER_LINEAR }, 4);

	string_free(&string);
	return reduced;
}

static uint64_t lru_faults(const struct string *string, uint64_t size)
{
	return brute_force(string, &policy_lru, (struct setting){ size }).faults;
}

static void the_papers_examples_hold(void **state)
{
	static const struct {
		const char *from, *to;
		enum reduction_kind kind;
		uint64_t parameter;
	} examples[] = {
		{ SMITH, "abcddbca", REDUCTION_SAD, 4 },
		{ "ABCBACDABD", "ABCBACDABD", REDUCTION_SAD, 3 },
		{ "ABCBACDABD", "ABCADB", REDUCTION_OLR, 3 },
		{ SMITH, "abcdabcdba", REDUCTION_STACK, 3 },
		{ SMITH, "abcdacda", REDUCTION_STACK_UNTIMED, 4 },
		{ SMITH, "abccbadbcdbca", REDUCTION_SNAPSHOT, 3 },
		{ SMITH, "abccbbdadbccdbca", REDUCTION_SNAPSHOT, 2 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(examples); i++) {
		struct string reduced =
			reduce_letters(examples[i].from, examples[i].kind, examples[i].parameter);

		assert_string_is(&reduced, examples[i].to);
		string_free(&reduced);
	}
}

static void stack_deletion_keeps_smiths_increments_and_faults(void **state)
{
	static const uint64_t increments[] = { 1, 1, 1, 7, 2, 1, 1, 1, 2, 2 },
			      faults[2][4] = { { 10, 10, 9, 4 }, { 8, 8, 5, 4 } };

	for (uint64_t depth = 3; depth <= 4; depth++) {
		struct string reduced = reduce_letters(SMITH, REDUCTION_STACK, depth);

		for (size_t i = 0; depth == 3 && i < ARRAY_SIZE(increments); i++)
			assert_int_equal(reduced.list.ticks.v[i] -
						 (i ? reduced.list.ticks.v[i - 1] : 0),
					 increments[i]);
		for (uint64_t size = 1; size <= 4; size++)
			assert_int_equal(lru_faults(&reduced, size), faults[depth - 3][size - 1]);
		string_free(&reduced);
	}
}

static void assert_same_from(const struct string *full, const struct string *reduced,
			     const struct policy *policy, uint64_t k, uint64_t most)
{
	for (uint64_t size = k; size <= most; size++) {
		struct outcome wanted = brute_force(full, policy, (struct setting){ size });
		struct outcome got = brute_force(reduced, policy, (struct setting){ size });

		assert_int_equal(got.faults, wanted.faults);
		assert_int_equal(got.writebacks, wanted.writebacks);
	}
}

/*
 * The definition: the middle of three kept references goes if under K other pages lie between the
 * outer two.
 */
static void assert_is_sad(const struct string *full, const struct string *reduced, uint64_t k)
{
	const uint64_t *pages = full->list.pages.v;
	bool dropped[400] = { false };
	size_t kept = 0;

	for (size_t third = 0; third < full->list.pages.n; third++) {
		struct map others = { 0 };
		size_t middle = 0, first = third;

		while (first-- && (pages[first] != pages[third] || dropped[first] || !middle)) {
			if (pages[first] != pages[third])
				assert_ok(map_set(&others, pages[first], 1));
			else if (!dropped[first])
				middle = first + 1;
		}
		if (first != SIZE_MAX && others.count < k)
			dropped[middle - 1] = true;
		map_free(&others);
	}
	for (size_t i = 0; i < full->list.pages.n; i++)
		if (!dropped[i])
			assert_int_equal(reduced->list.ticks.v[kept++], i + 1);
	assert_int_equal(reduced->list.pages.n, kept);
}

static void sad_follows_its_definition_and_is_exact_for_lru_and_opt(void **state)
{
	for (uint64_t round = 0, seed = 5; round < 600; round++) {
		uint64_t pages = 2 + random_below(&seed, 20), k = 1 + random_below(&seed, pages);
		struct string full =
			string_random(&seed, 1 + random_below(&seed, 399), pages, true);
		struct string reduced = reduce(&full, (struct reduce_options){ REDUCTION_SAD, k },
					       1 + random_below(&seed, 50));

		assert_is_sad(&full, &reduced, k);
		assert_same_from(&full, &reduced, &policy_lru, k, pages);
		assert_same_from(&full, &reduced, &policy_opt, k, pages);
		string_free(&full);
		string_free(&reduced);
	}
}

static void olr_is_exact_for_lru_and_no_longer_than_sad(void **state)
{
	for (uint64_t round = 0, seed = 6; round < 600; round++) {
		uint64_t pages = 2 + random_below(&seed, 24), k = 1 + random_below(&seed, pages);
		struct string full =
			string_random(&seed, 1 + random_below(&seed, 600), pages, true);
		struct string sad = reduce(&full, (struct reduce_options){ REDUCTION_SAD, k }, 9);
		struct string olr = reduce(&full, (struct reduce_options){ REDUCTION_OLR, k }, 7);
		struct string chained =
			reduce(&olr, (struct reduce_options){ REDUCTION_SAD, k + 1 }, 5);

		assert_same_from(&full, &olr, &policy_lru, k, pages);
		assert_same_from(&full, &chained, &policy_lru, k + 1, pages);
		assert_true(olr.list.pages.n <= sad.list.pages.n);
		string_free(&full);
		string_free(&sad);
		string_free(&olr);
		string_free(&chained);
	}
}

/* An LRU memory as digits, most recent lowest. Returns the page evicted, or 0. */
static unsigned touch_digits(uint64_t *memory, unsigned page, unsigned k, bool *hit)
{
	uint64_t rest = 0, scale = 1, limit = 1;

	*hit = false;
	for (uint64_t left = *memory; left; left /= 8) {
		*hit |= left % 8 == page;
		rest += left % 8 == page ? 0 : left % 8 * scale;
		scale *= left % 8 == page ? 1 : 8;
	}
	while (k--)
		limit *= 8;
	*memory = (rest * 8 + page) % limit;
	return (rest * 8 + page) / limit;
}

/*
 * Breadth-first search over (memory, fetches done) for the shortest string with the same fetches
 * and evictions.
 */
static size_t shortest_equivalent(const struct string *string, unsigned k)
{
	struct u64s behaviour = { 0 }, queue = { 0 };
	struct map length = { 0 };
	size_t found = 0;
	uint64_t memory = 0;
	bool hit;

	vec_for_each(page, &string->list.pages) {
		uint64_t evicted = touch_digits(&memory, *page / 3 + 1, k, &hit);

		if (!hit)
			assert_ok(vec_push(&behaviour, evicted * 8 + *page / 3 + 1));
	}
	assert_ok(vec_push(&queue, 0));
	assert_ok(map_set(&length, 0, 1));
	for (size_t i = 0; behaviour.n && !found; i++) {
		for (unsigned page = 1; page < 8 && !found; page++) {
			uint64_t done = queue.v[i] >> 32, evicted;

			memory = (uint32_t)queue.v[i];
			evicted = touch_digits(&memory, page, k, &hit);
			if (!hit && behaviour.v[done++] != evicted * 8 + page)
				continue;
			found = done == behaviour.n ? map_get(&length, queue.v[i]) : 0;
			if (!map_get(&length, done << 32 | memory)) {
				assert_ok(map_set(&length, done << 32 | memory,
						  map_get(&length, queue.v[i]) + 1));
				assert_ok(vec_push(&queue, done << 32 | memory));
			}
		}
	}
	free(behaviour.v);
	free(queue.v);
	map_free(&length);
	return found;
}

static void olr_is_as_short_as_an_exhaustive_search(void **state)
{
	for (uint64_t round = 0, seed = 7; round < 2000; round++) {
		unsigned k = 1 + random_below(&seed, 5);
		struct string full = string_random(&seed, 1 + random_below(&seed, 80), 7, false);
		struct string olr = reduce(&full, (struct reduce_options){ REDUCTION_OLR, k }, 16);

		assert_int_equal(olr.list.pages.n, shortest_equivalent(&full, k));
		string_free(&full);
		string_free(&olr);
	}
}

/*
 * Smith bounds the error by D-2 pages of memory. That always holds for too few
 * faults. For too many it nearly always does: a page that stays hot sinks in
 * the reduced trace's stack, and can then cost one fault at any size.
 */
static void stack_deletion_stays_within_smiths_bound(void **state)
{
	struct string sinker = reduce_letters("xaxbxcxdxexfgx", REDUCTION_STACK, 3);
	uint64_t cases = 0, exceptions = 0;

	for (uint64_t round = 0, seed = 8; round < 300; round++) {
		uint64_t pages = 4 + random_below(&seed, 24), depth = 2 + random_below(&seed, 6);
		struct string full = string_random(&seed, 500, pages, true);
		struct string reduced =
			reduce(&full, (struct reduce_options){ REDUCTION_STACK, depth }, 33);

		for (uint64_t size = depth; size <= pages; size++, cases++) {
			assert_true(lru_faults(&reduced, size) >=
				    lru_faults(&full, size + depth - 2));
			exceptions +=
				lru_faults(&reduced, size) > lru_faults(&full, size - (depth - 2));
		}
		if (depth == 2)
			assert_same_from(&full, &reduced, &policy_lru, 1, pages);
		string_free(&full);
		string_free(&reduced);
	}
	printf("# %" PRIu64 " of %" PRIu64 " cases have too many faults\n", exceptions, cases);
	assert_true(exceptions * 50 < cases);
	/* The whole string has just its 8 first touches from 3 pages up. */
	assert_int_equal(lru_faults(&sinker, 7), 9);
	string_free(&sinker);
}

static void stride_order_takes_every_third_then_every_fifth_page(void **state)
{
	struct string string = string_from("0123456789:0123456789:");
	struct string reduced =
		reduce(&string, (struct reduce_options){ REDUCTION_SNAPSHOT, 11, ORDER_STRIDE }, 5);

	/* '0' is page 48. */
	assert_string_is(&reduced, "0369147:258"
				   "273849"
				   "05:16");
	string_free(&string);
	string_free(&reduced);
}

/*
 * The log is squeezed many times, the tables outgrow the cache, and tiny batches force checkpoints.
 */
static void large_memories_and_long_strings_stay_exact(void **state)
{
	static const struct {
		uint64_t pages, k, batch;
	} cases[] = { { 60000, 20000, 5000 }, { 300, 290, 3 }, { 3000, 100, 16384 } };
	uint64_t seed = 9;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct string full = string_random(&seed, 600000, cases[i].pages, i != 1);

		for (int is_sad = 0; is_sad <= 1; is_sad++) {
			enum reduction_kind kind = is_sad ? REDUCTION_SAD : REDUCTION_OLR;
			struct string reduced = reduce(
				&full, (struct reduce_options){ kind, cases[i].k }, cases[i].batch);

			assert_true(reduced.list.pages.n < full.list.pages.n);
			for (int opt = 0; opt <= is_sad; opt++) {
				const struct policy *policy = opt ? &policy_opt : &policy_lru;
				struct outcome wanted =
					simulate(&full, policy, (struct setting){ cases[i].k });
				struct outcome got =
					simulate(&reduced, policy, (struct setting){ cases[i].k });

				assert_int_equal(got.faults, wanted.faults);
				assert_int_equal(got.writebacks, wanted.writebacks);
			}
			string_free(&reduced);
		}
		string_free(&full);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_papers_examples_hold),
		cmocka_unit_test(stack_deletion_keeps_smiths_increments_and_faults),
		cmocka_unit_test(sad_follows_its_definition_and_is_exact_for_lru_and_opt),
		cmocka_unit_test(olr_is_exact_for_lru_and_no_longer_than_sad),
		cmocka_unit_test(olr_is_as_short_as_an_exhaustive_search),
		cmocka_unit_test(stack_deletion_stays_within_smiths_bound),
		cmocka_unit_test(stride_order_takes_every_third_then_every_fifth_page),
		cmocka_unit_test(large_memories_and_long_strings_stay_exact),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

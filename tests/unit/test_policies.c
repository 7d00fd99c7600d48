#include "support.h"

#include <math.h>

static void assert_matches_brute_force(const struct string *string, const struct policy *policy,
				       struct setting setting)
{
	struct outcome got = simulate(string, policy, setting);
	struct outcome wanted =
		brute_force(string, policy == &policy_lru_curve ? &policy_lru : policy, setting);

	if (got.faults != wanted.faults || got.writebacks != wanted.writebacks)
		fail_msg("%s at %" PRIu64 ": %" PRIu64 " faults and %" PRIu64
			 " write-backs, not %" PRIu64 " and %" PRIu64,
			 policy->name, setting.size, got.faults, got.writebacks, wanted.faults,
			 wanted.writebacks);
	assert_int_equal(got.evictions, wanted.evictions);
	if (policy->has_window) {
		assert_true(fabs(got.mean_pages - wanted.mean_pages) < 1e-9);
		assert_true(fabs(got.space_time - wanted.space_time) < 1e-6);
	}
}

static void smiths_string_gives_his_counts(void **state)
{
	static const uint64_t lru[] = { 13, 10, 8, 4 }, opt[] = { 13, 9, 6, 4 };
	struct string string = string_from("abccccbbbddabcdcbca");

	for (uint64_t size = 1; size <= 4; size++) {
		assert_int_equal(simulate(&string, &policy_lru, (struct setting){ size }).faults,
				 lru[size - 1]);
		assert_int_equal(
			simulate(&string, &policy_lru_curve, (struct setting){ size }).faults,
			lru[size - 1]);
		assert_int_equal(simulate(&string, &policy_opt, (struct setting){ size }).faults,
				 opt[size - 1]);
	}
	string_free(&string);
}

static void every_policy_matches_brute_force(void **state)
{
	for (uint64_t round = 0, seed = 1; round < 400; round++) {
		struct string string = string_random(&seed, 1 + random_below(&seed, 600),
						     1 + random_below(&seed, 40), round % 2);
		struct setting setting = { .size = 1 + random_below(&seed, 24),
					   .fifo_share = random_unit(&seed),
					   .fault_time = 7 };

		for (size_t i = 0; policies[i]; i++)
			assert_matches_brute_force(&string, policies[i], setting);
		assert_matches_brute_force(&string, &policy_lru_curve, setting);
		string_free(&string);
	}
}

/* No policy's past depends on what follows, so a warm-up takes away just what its prefix gives. */
static void assert_warmup_is_left_out(const struct string *string, const struct policy *policy,
				      struct setting setting, uint64_t warmup, bool wants_curve)
{
	struct simulation simulation = { .threads = 1,
					 .wants_curve = wants_curve,
					 .warmup = { warmup } };
	struct source *source = string_source(string, 37);
	struct string prefix = *string;
	struct outcome whole = brute_force(string, policy, setting), warm, got;
	double length = (double)string->list.pages.n;

	prefix.list.pages.n = warmup;
	warm = brute_force(&prefix, policy, setting);
	assert_ok(simulation_add(&simulation, policy, setting));
	assert_ok(simulation_run(&simulation, source));
	got = simulation.results.v->outcome;
	assert_int_equal(got.faults, whole.faults - warm.faults);
	assert_int_equal(got.evictions, whole.evictions - warm.evictions);
	assert_int_equal(simulation_references(&simulation), string->list.pages.n - warmup);
	assert_int_equal(
		simulation_first_touches(&simulation),
		brute_force(string, &policy_lru, (struct setting){ 1000 }).faults -
			brute_force(&prefix, &policy_lru, (struct setting){ 1000 }).faults);
	if (simulation_knows_writebacks(&simulation, policy))
		assert_int_equal(got.writebacks, whole.writebacks - warm.writebacks);
	if (policy->has_window) {
		assert_true(fabs(got.space_time - (whole.space_time - warm.space_time)) < 1e-6);
		assert_true(fabs(got.mean_pages * (length - (double)warmup) -
				 (whole.mean_pages * length - warm.mean_pages * (double)warmup)) <
			    1e-6);
	}
	simulation_free(&simulation);
	source_free(source);
}

static void a_warmup_fills_memory_and_is_not_counted(void **state)
{
	for (uint64_t round = 0, seed = 5; round < 200; round++) {
		struct string string = string_random(&seed, 2 + random_below(&seed, 600),
						     1 + random_below(&seed, 40), round % 2);
		struct setting setting = { .size = 1 + random_below(&seed, 24),
					   .fifo_share = 0.5,
					   .fault_time = 7 };
		uint64_t warmup = 1 + random_below(&seed, string.list.pages.n - 1);

		for (size_t i = 0; policies[i]; i++)
			assert_warmup_is_left_out(&string, policies[i], setting, warmup, false);
		assert_warmup_is_left_out(&string, &policy_lru, setting, warmup, true);
		string_free(&string);
	}
}

/* Returns the worst relative error against OPT at one size, which brute force has checked. */
static double error_of_opt_in_one_pass(const struct string *string, uint64_t *seed, uint64_t step,
				       uint32_t one_in)
{
	struct simulation simulation = { .threads = 1, .opt_one_in = one_in };
	struct source *source = string_source(string, 1000);
	double worst = 0;

	for (uint64_t i = 0, size = one_in > 1 ? step : 1; i < 8; i++) {
		size += random_below(seed, step);
		assert_ok(simulation_add(&simulation, &policy_opt, (struct setting){ size }));
	}
	assert_ok(simulation_run(&simulation, source));
	vec_for_each(result, &simulation.results)
		worst = fmax(
			worst,
			fabs((double)result->outcome.faults /
				     (double)simulate(string, &policy_opt, result->setting).faults -
			     1));
	simulation_free(&simulation);
	source_free(source);
	return worst;
}

/* The first rounds are long enough to renumber their times. */
static void opt_gives_the_same_for_many_sizes_at_once(void **state)
{
	for (uint64_t round = 0, seed = 6; round < 400; round++) {
		uint64_t pages = round < 2 ? 30000 : 1 + random_below(&seed, 300);
		struct string string = string_random(
			&seed, round < 4 ? 1200000 : 1 + random_below(&seed, 6000), pages, false);

		if (round % 2)
			setenv("PAGETRAIL_PORTABLE", "1", 1);
		assert_true(error_of_opt_in_one_pass(&string, &seed, 2 + pages / 5, 1) == 0);
		unsetenv("PAGETRAIL_PORTABLE");
		string_free(&string);
	}
}

static void opt_is_close_on_a_sample_of_the_pages(void **state)
{
	struct string string = { .list.has_ticks = true,
				 .header = header_new("test"),
				 .span = 1000000 };
	uint64_t seed = 7;

	for (size_t i = 0; i < string.span; i++)
		assert_ok(references_add(&string.list,
					 (uint64_t)(30000 * pow(random_unit(&seed), 1.5)), false,
					 i + 1));
	assert_true(error_of_opt_in_one_pass(&string, &seed, 2000, 8) < 0.05);
	string_free(&string);
}

/* Long enough for each of them to renumber its positions several times. */
static void stack_policies_stay_right_on_long_strings(void **state)
{
	for (uint64_t round = 0, seed = 2; round < 2; round++) {
		struct string string = string_random(&seed, 2500000, round ? 40000 : 60, round);
		struct setting setting = { .size = round ? 40 : 9 };

		assert_matches_brute_force(&string, &policy_lru, setting);
		assert_matches_brute_force(&string, &policy_lru_curve, setting);
		assert_matches_brute_force(&string, &policy_opt, setting);
		string_free(&string);
	}
}

static void portable_and_vector_curves_agree_with_plain_lru(void **state)
{
	uint64_t seed = 3;
	struct string string = string_random(&seed, 400000, 70000, true);

	for (uint64_t size = 10; size < 70000; size *= 8) {
		struct outcome plain = simulate(&string, &policy_lru, (struct setting){ size });

		for (int portable = 0; portable < 2; portable++) {
			struct outcome curve;

			if (portable)
				setenv("PAGETRAIL_PORTABLE", "1", 1);
			curve = simulate(&string, &policy_lru_curve, (struct setting){ size });
			unsetenv("PAGETRAIL_PORTABLE");
			assert_int_equal(curve.faults, plain.faults);
			assert_int_equal(curve.writebacks, plain.writebacks);
		}
	}
	string_free(&string);
}

static void stack_finds_the_page_at_each_depth(void **state)
{
	static uint32_t order[3000];
	struct lru_stack stack = { 0 };
	uint32_t count = 0, depth;

	for (uint64_t step = 0, seed = 4; step < 60000; step++) {
		uint32_t at = random_below(&seed, MIN(count + 1, ARRAY_SIZE(order))),
			 page = at < count ? order[at] : count + 1;

		if (at < count)
			assert_int_equal(stack_page_at(&stack, at + 1), page);
		if (at < count && step % 16 == 0 && count < ARRAY_SIZE(order)) {
			at = count;
			page = count + 1;
		}
		assert_ok(stack_touch(&stack, &page, 1, page, &depth));
		assert_int_equal(depth, at < count ? at + 1 : 0);
		count += at == count;
		memmove(order + 1, order, at * sizeof(*order));
		order[0] = page;
	}
	stack_free(&stack);
}

/* Keys in 64 regions outnumber the slots, so that blocks take slots from each other. */
static void cached_numbers_equal_those_of_an_array(void **state)
{
	enum {
		REGIONS = 64,
		PAGES = 1 << 15,
		BATCH = 500
	};
	static uint32_t wanted[REGIONS][PAGES];
	struct number_cache cache = { 0 };
	struct map pages = { 0 };
	struct u32s ids = { 0 };
	uint64_t seed = 5, count = 0, keys[BATCH];

	for (int round = 0; round < 1500; round++) {
		for (size_t i = 0; i < BATCH; i++)
			keys[i] = random_below(&seed, i % 2 ? REGIONS : 1) << 40 |
				  random_below(&seed, PAGES);
		ids.n = 0;
		assert_ok(intern_cached(&cache, &pages, keys, BATCH, &ids));
		for (size_t i = 0; i < BATCH; i++) {
			uint32_t *id = &wanted[keys[i] >> 40][keys[i] % PAGES];

			*id = *id ? *id : ++count;
			assert_int_equal(ids.v[i], *id);
		}
		/* A page is freed as in a simulation, and gets a new number if it returns. */
		map_remove(&pages, map_probe(&pages, keys[0]));
		assert_ok(map_set(&pages, ~(uint64_t)ids.v[0], ids.v[0]));
		number_cache_remove(&cache, keys[0]);
		wanted[0][keys[0]] = 0;
	}
	assert_true(cache.missed_keys.n > 0 && cache.missed_keys.n < BATCH);
	number_cache_free(&cache);
	map_free(&pages);
	free(ids.v);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(cached_numbers_equal_those_of_an_array),
		cmocka_unit_test(smiths_string_gives_his_counts),
		cmocka_unit_test(every_policy_matches_brute_force),
		cmocka_unit_test(a_warmup_fills_memory_and_is_not_counted),
		cmocka_unit_test(opt_gives_the_same_for_many_sizes_at_once),
		cmocka_unit_test(opt_is_close_on_a_sample_of_the_pages),
		cmocka_unit_test(stack_policies_stay_right_on_long_strings),
		cmocka_unit_test(portable_and_vector_curves_agree_with_plain_lru),
		cmocka_unit_test(stack_finds_the_page_at_each_depth),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "model/inversion.h"
#include "model/wf.h"
#include "trace/writer.h"

#include "support.h"

#include <math.h>
#include <sys/mman.h>

static void the_checked_example_holds_in_both_directions(void **state)
{
	static const double p[] = { 0, .4, .25, .15, .1, .06, .04 },
			    wanted[] = { 0, .7398, .433, .242286, .124, .048, 0 };
	double rates[7], found[7];

	a0_fault_rates(p, 6, rates);
	assert_ok(a0_invert(rates, 6, found));
	for (size_t m = 1; m <= 6; m++) {
		assert_true(fabs(rates[m] - wanted[m]) < 1e-6);
		assert_true(fabs(found[m] - p[m]) < 1e-9);
	}
}

/*
 * Some rates belong to two sets of probabilities, and the other set must then
 * give the very same rates. In a long chain, rounding can defeat the search.
 */
static void inversion_recovers_known_probabilities(void **state)
{
	size_t rounds = 3000, recovered = 0, solved = 0;

	for (uint64_t round = 0, seed = 12; round < rounds; round++) {
		size_t n = 2 + random_below(&seed, round % 10 ? 12 : 200), same = 0, same_rates = 0;
		double p[202], rates[202], found[202], found_rates[202],
			sum = 1, decay = random_unit(&seed) * 12 / (double)n;

		p[1] = 1;
		for (size_t m = 2; m <= n; m++)
			sum += p[m] = p[m - 1] * exp(-decay * random_unit(&seed) * 2);
		for (size_t m = 1; m <= n; m++)
			p[m] /= sum;
		a0_fault_rates(p, n, rates);
		assert_ok(a0_invert(rates, n, found));
		a0_fault_rates(found, n, found_rates);
		for (size_t m = 1; m <= n; m++) {
			same_rates += fabs(found_rates[m] - rates[m]) <= 1e-7 * rates[m];
			same += fabs(found[m] / p[m] - 1) < 1e-3;
		}
		assert_true(same_rates == n || n > 20);
		recovered += same == n;
		solved += same_rates == n;
	}
	printf("# %zu of %zu sets recovered, %zu solved\n", recovered, rounds, solved);
	assert_true(solved > rounds * 98 / 100);
	assert_true(recovered > rounds * 8 / 10);
}

static struct model fit(const struct string *string, const struct model_kind *kind,
			struct fit_options options)
{
	static char name[] = "string";
	struct rewindable trace = { .copy = { .path = name, .fd = memfd_create(name, 0) } };
	struct source *source = string_source(string, 100);
	struct simulation first_pass = { 0 };
	struct model model = { .kind = kind };
	struct sink *writer;

	assert_ok(writer_new(&trace.copy, &writer));
	writer_prefer_speed(writer);
	assert_ok(pump(source, writer));
	options.threads = 1;
	assert_ok(model_fit(&model, &trace, &first_pass, &options));
	sink_free(writer);
	source_free(source);
	simulation_free(&first_pass);
	rewindable_close(&trace);
	return model;
}

static struct string generate(const struct model *model, struct generate_options options)
{
	struct source *source;

	assert_ok(model_generate(model, &options, &source));
	return string_collect(source);
}

/* Twice the working set's size at `time`, plus one if that reference is a fault. */
static uint64_t size_and_fault(const struct string *string, size_t time, size_t window)
{
	const uint64_t *pages = string->list.pages.v;
	uint64_t members = 0, before = 0;

	for (size_t i = subtract_or_zero(time, window); i <= time; i++) {
		members |= (uint64_t)(i + window > time) << pages[i] % 64;
		before |= (uint64_t)(i < time) << pages[i] % 64;
	}
	return UINT64_C(2) * __builtin_popcountll(members) + !(before >> pages[time] % 64 & 1);
}

static void a_whole_wf_model_regenerates_w_and_f(void **state)
{
	for (uint64_t round = 0, seed = 13; round < 1500; round++) {
		uint64_t window = 1 + random_below(&seed, round % 2 ? 12 : 150);
		struct string string = string_random(&seed, 1 + random_below(&seed, 500),
						     1 + random_below(&seed, 40), false);
		struct model model =
			fit(&string, &model_wf, (struct fit_options){ .window = window });
		struct string made =
			generate(&model, (struct generate_options){ .seed = round,
								    .cyclic = round % 3 == 0 });

		assert_int_equal(made.list.pages.n, string.span);
		for (size_t time = 0; time < string.span; time++)
			assert_int_equal(size_and_fault(&made, time, window),
					 size_and_fault(&string, time, window));
		model_free(&model);
		string_free(&string);
		string_free(&made);
	}
}

static void a_sampled_wf_model_generates_its_interpolated_curve(void **state)
{
	for (uint64_t round = 0, seed = 14; round < 1000; round++) {
		struct fit_options options = { 1 + random_below(&seed, 100),
					       2 + random_below(&seed, 30),
					       1 + random_below(&seed, 60) };
		struct string string = string_random(&seed, 1 + random_below(&seed, 600),
						     1 + random_below(&seed, 40), false);
		struct model model = fit(&string, &model_wf, options);
		struct string made = generate(
			&model, (struct generate_options){ .seed = round, .cyclic = round % 2 });
		struct wf_reader reader = { .model = &model };

		for (size_t time = 0; time < string.span; time++) {
			assert_ok(wf_next_event(&reader));
			assert_int_equal(size_and_fault(&made, time, options.window) / 2,
					 reader.size);
		}
		free(reader.arrivals.v);
		model_free(&model);
		string_free(&string);
		string_free(&made);
	}
}

static void assert_within_sampling_error(uint64_t got, uint64_t wanted)
{
	if (fabs((double)got - (double)wanted) > 5 * sqrt((double)wanted) + 0.002 * (double)wanted)
		fail_msg("%" PRIu64 " is too far from %" PRIu64, got, wanted);
}

static uint64_t faults(const struct string *string, const struct policy *policy, uint64_t size)
{
	return simulate(string, policy, (struct setting){ size }).faults;
}

static void lru_stack_keeps_the_fault_rate_when_shortened(void **state)
{
	uint64_t seed = 15, top = 20;
	struct string string = string_random(&seed, 300000, 400, false);
	struct model model = fit(&string, &model_lru_stack, (struct fit_options){ 0 });
	struct string whole = generate(&model, (struct generate_options){ .seed = 1 });
	struct string shortened =
		generate(&model, (struct generate_options){ .seed = 2, .skip_top = top });

	for (uint64_t size = 1; size < 500; size = size * 3 / 2 + 1) {
		assert_within_sampling_error(faults(&whole, &policy_lru, size),
					     faults(&string, &policy_lru, size));
		if (size >= top)
			assert_within_sampling_error(faults(&shortened, &policy_lru, size),
						     faults(&string, &policy_lru, size));
	}
	/* What is left are the references that would miss in K-1 pages. */
	assert_within_sampling_error(shortened.list.pages.n, faults(&string, &policy_lru, top - 1));
	assert_int_equal(shortened.span, string.span);
	model_free(&model);
	string_free(&string);
	string_free(&whole);
	string_free(&shortened);
}

static double working_set(const struct model *model, struct generate_options options,
			  uint64_t window)
{
	struct string string = generate(model, options);
	double size = simulate(&string, &policy_ws, (struct setting){ window }).mean_pages;

	string_free(&string);
	return size;
}

/* Nearly all references go to the top 8, so without --refresh a short window is nearly empty. */
static void section_4_1_refinements_do_their_jobs(void **state)
{
	struct model model = {
		.kind = &model_lru_stack, .references = 200000, .pages = 50, .page_size = 4096
	};
	struct string plain, shuffled;
	double whole;

	assert_ok(vec_push(&model.depths, (struct bin){ 1, 8, 0.99 }));
	assert_ok(vec_push(&model.depths, (struct bin){ 9, 50, 0.01 }));
	assert_ok(distribution_seal(&model.depths));
	whole = working_set(&model, (struct generate_options){ 0 }, 300);
	assert_true(working_set(&model, (struct generate_options){ .skip_top = 9 }, 300) <
		    whole / 2);
	assert_true(
		fabs(working_set(&model, (struct generate_options){ .skip_top = 9, .refresh = 100 },
				 300) /
			     whole -
		     1) < 0.1);
	/* As in stack deletion, a page can be pushed out and return while a simulator holds it. */
	plain = generate(&model, (struct generate_options){ .skip_top = 9 });
	shuffled =
		generate(&model, (struct generate_options){ .skip_top = 9, .shuffle_top = true });
	assert_int_equal(faults(&plain, &policy_lru, 8), plain.list.pages.n);
	assert_true(faults(&shuffled, &policy_lru, 8) < shuffled.list.pages.n);
	string_free(&plain);
	string_free(&shuffled);
	model_free(&model);
}

static void closed_forms_match_a_generated_string(void **state)
{
	uint64_t seed = 16;
	struct string string = string_random(&seed, 400000, 200, false);
	struct model model = fit(&string, &model_irm, (struct fit_options){ 0 });
	struct string made = generate(&model, (struct generate_options){ 0 });
	struct outcome measured = simulate(&made, &policy_ws, (struct setting){ 150 });

	assert_true(fabs(measured.mean_pages / independent_working_set(&model.probabilities, 150) -
			 1) < 0.01);
	assert_within_sampling_error(
		measured.faults,
		(uint64_t)(400000 * independent_refaults_per_reference(&model.probabilities, 150)));
	model_free(&model);
	string_free(&string);
	string_free(&made);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_checked_example_holds_in_both_directions),
		cmocka_unit_test(inversion_recovers_known_probabilities),
		cmocka_unit_test(a_whole_wf_model_regenerates_w_and_f),
		cmocka_unit_test(a_sampled_wf_model_generates_its_interpolated_curve),
		cmocka_unit_test(lru_stack_keeps_the_fault_rate_when_shortened),
		cmocka_unit_test(section_4_1_refinements_do_their_jobs),
		cmocka_unit_test(closed_forms_match_a_generated_string),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "report/curves.h"

#include "base/json.h"

#define OPT_POINTS 24
#define LRU_POINTS_PER_DOUBLING 32
/* The curves start this many times below the supported range, to show where it begins. */
#define UNRELIABLE_SPAN 8

static const double per_second[] = { 1000, 100, 10, 1, 0 };
static const double per_reference[] = { 0.01, 0.001, 0.0001, 0.00001, 0 };

static uint64_t first_size(const struct simulation *simulation)
{
	return MAX(MIN(reliable_from(&simulation->trace), simulation->pages) / UNRELIABLE_SPAN, 1);
}

static int add_opt_sizes(const struct simulation *survey, struct u64s *sizes,
			 struct simulation *simulation)
{
	unsigned per_doubling = 8;

	do
		TRY(size_ladder(first_size(survey), survey->pages, per_doubling, sizes));
	while (sizes->n > OPT_POINTS && (per_doubling /= 2));
	vec_for_each(size, sizes)
		TRY(simulation_add(simulation, &policy_opt, (struct setting){ .size = *size }));
	return 0;
}

int curves_simulate(struct rewindable *trace, unsigned threads, struct simulation *simulation)
{
	struct simulation survey = { .threads = 1 };
	struct u64s sizes = { 0 };
	int error = simulation_run_trace(&survey, trace);

	if (!error)
		error = add_opt_sizes(&survey, &sizes, simulation);
	simulation_free(&survey);
	free(sizes.v);
	simulation->threads = threads;
	simulation->wants_curve = true;
	return error < 0 ? error : simulation_run_trace(simulation, trace);
}

/* First touches fault in any memory, so a rate leaves them out. */
static double fault_rate(const struct simulation *simulation, const struct axis *axis,
			 uint64_t faults)
{
	return ratio((double)subtract_or_zero(faults, simulation->pages),
		     (double)axis->length / (axis->in_ns ? 1e9 : 1));
}

static json_t *describe_need(const struct simulation *simulation, const struct axis *axis,
			     double rate)
{
	uint64_t size = simulation->pages,
		 supported = MIN(reliable_from(&simulation->trace), simulation->pages);

	while (size > supported &&
	       fault_rate(simulation, axis, lru_curve_at(simulation->curve, size - 1).faults) <=
		       rate * (1 + 1e-12))
		size--;
	/* Below the supported range the curve cannot be trusted, so the answer is then only a
	 * bound. */
	return json_pack("{sf so sb}", "fault_rate", rate, "pages", json_count(size), "at_most",
			 size == supported && size > 1);
}

static json_t *describe_point(const struct simulation *simulation, const struct axis *axis,
			      uint64_t size, uint64_t faults)
{
	return json_pack("{so so sf}", "pages", json_count(size), "faults", json_count(faults),
			 "rate", fault_rate(simulation, axis, faults));
}

int curves_describe(const struct simulation *simulation, const struct axis *axis,
		    const struct doubles *rates, json_t *report)
{
	const double *wanted = rates->n ? rates->v : axis->in_ns ? per_second : per_reference;
	json_t *needs = json_array(), *lru = json_array(), *opt = json_array();
	uint64_t supported = reliable_from(&simulation->trace);
	struct u64s sizes = { 0 };
	int error = size_ladder(first_size(simulation), simulation->pages, LRU_POINTS_PER_DOUBLING,
				&sizes);

	for (size_t i = 0; simulation->pages && i < (rates->n ? rates->n : ARRAY_SIZE(per_second));
	     i++)
		json_array_append_new(needs, describe_need(simulation, axis, wanted[i]));
	for (size_t i = 0; simulation->pages && i < sizes.n; i++)
		json_array_append_new(
			lru, describe_point(simulation, axis, sizes.v[i],
					    lru_curve_at(simulation->curve, sizes.v[i]).faults));
	for (size_t i = 0; simulation->pages && i < simulation->results.n; i++)
		json_array_append_new(opt, describe_point(simulation, axis,
							  simulation->results.v[i].setting.size,
							  simulation->results.v[i].outcome.faults));
	free(sizes.v);
	error |= json_put(report, "memory_needed", needs);
	error |= json_put(
		report, "fault_curves",
		json_pack("{so ss ss so so}", "reliable_from", json_count(supported),
			  "lru_accuracy",
			  accuracy_name(judge_size(&simulation->trace, NEEDS_LRU_ORDER, supported)
						.accuracy),
			  "opt_accuracy",
			  accuracy_name(
				  judge_size(&simulation->trace, NEEDS_REUSE, supported).accuracy),
			  "lru", lru, "opt", opt));
	return error;
}

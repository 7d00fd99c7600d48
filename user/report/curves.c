#include "report/curves.h"

#include "base/json.h"

#include <math.h>

#define OPT_POINTS 24
#define LRU_POINTS_PER_DOUBLING 32
/* The curves start this many times below the supported range, to show where it begins. */
#define UNRELIABLE_SPAN 8

static const double per_second[] = { 1000, 100, 10, 1, 0 };
static const double per_reference[] = { 0.01, 0.001, 0.0001, 0.00001, 0 };

/* From below the supported range to every page, in whole pages of the sample. */
static int list_sizes(const struct simulation *simulation, unsigned per_doubling,
		      struct u64s *sizes)
{
	uint64_t one_in = simulation->trace.header.sample;
	uint64_t first =
		MIN(reliable_from(&simulation->trace), simulation->peak_pages) / UNRELIABLE_SPAN;

	TRY(size_ladder(MAX(first / one_in, 1), simulation->peak_pages / one_in, per_doubling,
			sizes));
	vec_for_each(size, sizes)
		*size *= one_in;
	return 0;
}

static int add_opt_sizes(const struct simulation *survey, struct u64s *sizes,
			 struct simulation *simulation)
{
	unsigned per_doubling = 8;

	do
		TRY(list_sizes(survey, per_doubling, sizes));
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

/* What a rate is over: seconds in which pages were watched, or references. */
static double rate_span(const struct simulation *simulation, const struct axis *axis)
{
	return axis->in_ns ? (double)totals_observed_ns(&simulation->trace.totals) / 1e9
			   : (double)simulation_references(simulation);
}

/* First touches fault in any memory, so a rate leaves them out. */
static double lru_refaults(const struct simulation *simulation, const void *size)
{
	return (double)subtract_or_zero(
		simulation_lru_at(simulation, *(const uint64_t *)size).faults, simulation->pages);
}

/* Processes that came and went within one snapshot were not all there together. */
static uint64_t most_needed(const struct simulation *simulation)
{
	const struct provenance *trace = &simulation->trace;

	if (!trace->header.counts_once)
		return simulation->peak_pages;
	return MIN(simulation->peak_pages, trace->totals.peak_resident * trace->header.sample);
}

struct goal {
	double refaults;
	uint64_t supported; /* the least size that the curve can judge */
	double old_pages;   /* touched pages that were resident before the recording */
};

/* LRU's faults never rise with memory, so the least size that meets the goal can be bisected. */
static double least_size(const struct simulation *simulation, const void *context)
{
	const struct goal *goal = context;
	uint64_t scale = simulation->scale, high = most_needed(simulation) / scale;
	uint64_t low = MIN((goal->supported + scale - 1) / scale, high);

	while (low < high) {
		uint64_t middle = low + (high - low) / 2, size = middle * scale;

		/* No more old pages than fit can have been in memory at their first touch. */
		if (lru_refaults(simulation, &size) + MAX(goal->old_pages - (double)size, 0) <=
		    goal->refaults * (1 + 1e-12))
			high = middle;
		else
			low = middle + 1;
	}
	return (double)(low * scale);
}

double curves_safe_size(const struct simulation *simulation, double refaults, uint64_t old_pages)
{
	struct goal goal = { refaults, reliable_from(&simulation->trace),
			     (double)(old_pages * simulation->scale) };

	return least_size(simulation, &goal) + simulation_margin(simulation, least_size, &goal);
}

static json_t *json_margin(const struct simulation *simulation, double margin)
{
	return simulation->parts ? json_real(margin) : json_null();
}

/* Below the supported range the curve cannot be trusted, so the answer is then only a bound. */
static json_t *describe_need(const struct simulation *simulation, const struct axis *axis,
			     double rate)
{
	struct goal goal = { rate * rate_span(simulation, axis),
			     reliable_from(&simulation->trace) };
	uint64_t size = (uint64_t)least_size(simulation, &goal);
	const struct json_member members[] = {
		{ "fault_rate", json_real(rate) },
		{ "pages", json_count(size) },
		{ "at_most", json_boolean(size < goal.supported + simulation->scale && size > 1) },
		{ "margin_pages",
		  json_margin(simulation, ceil(simulation_margin(simulation, least_size, &goal))) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static json_t *describe_point(const struct simulation *simulation, const struct axis *axis,
			      uint64_t size, uint64_t faults, double margin)
{
	double span = rate_span(simulation, axis);
	const struct json_member members[] = {
		{ "pages", json_count(size) },
		{ "faults", json_count(faults) },
		{ "rate",
		  json_real(ratio((double)subtract_or_zero(faults, simulation->pages), span)) },
		{ "rate_margin", json_margin(simulation, ratio(margin, span)) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

int curves_describe(const struct simulation *simulation, const struct axis *axis,
		    const struct doubles *rates, json_t *report)
{
	const double *wanted = rates->n ? rates->v : axis->in_ns ? per_second : per_reference;
	json_t *needs = json_array(), *lru = json_array(), *opt = json_array();
	uint64_t supported = reliable_from(&simulation->trace);
	struct u64s sizes = { 0 };
	int error = list_sizes(simulation, LRU_POINTS_PER_DOUBLING, &sizes);

	for (size_t i = 0; simulation->pages && i < (rates->n ? rates->n : ARRAY_SIZE(per_second));
	     i++)
		json_array_append_new(needs, describe_need(simulation, axis, wanted[i]));
	for (size_t i = 0; simulation->pages && i < sizes.n; i++)
		json_array_append_new(
			lru,
			describe_point(simulation, axis, sizes.v[i],
				       simulation_lru_at(simulation, sizes.v[i]).faults,
				       simulation_margin(simulation, lru_refaults, &sizes.v[i])));
	for (size_t i = 0; simulation->pages && i < simulation->results.n; i++)
		json_array_append_new(opt, describe_point(simulation, axis,
							  simulation->results.v[i].setting.size,
							  simulation->results.v[i].outcome.faults,
							  simulation->results.v[i].faults_margin));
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

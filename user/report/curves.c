#include "report/curves.h"

#include "base/json.h"

#include <math.h>

#define OPT_POINTS 24
/* Past this many references OPT is sampled, as it would take longer than the rest of a report. */
#define OPT_WHOLE_REFERENCES (UINT64_C(1) << 28)
#define OPT_SAMPLED_REFERENCES (UINT64_C(1) << 26)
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

	TRY(list_round_sizes(MAX(first / one_in, 1), simulation->peak_pages / one_in, per_doubling,
			     sizes));
	vec_for_each(size, sizes)
		*size *= one_in;
	return 0;
}

/* Only snapshots are sampled, as their results are approximate anyway. */
static uint32_t choose_opt_sample(const struct simulation *first_pass)
{
	const struct trace_totals *totals = &first_pass->trace.totals;
	uint64_t pages = first_pass->peak_pages / first_pass->scale;
	uint32_t one_in = 1;

	if (!totals->snapshots || totals->references <= OPT_WHOLE_REFERENCES)
		return 1;
	while (totals->references / one_in > OPT_SAMPLED_REFERENCES &&
	       pages / one_in / 2 >= SAMPLE_TRUSTED_PAGES)
		one_in *= 2;
	return one_in;
}

int curves_plan_opt(const struct simulation *first_pass, bool is_exact,
		    struct simulation *simulation)
{
	struct u64s sizes = { 0 };
	unsigned per_doubling = 8;
	int error;

	do
		error = list_sizes(first_pass, per_doubling, &sizes);
	while (!error && sizes.n > OPT_POINTS && (per_doubling /= 2));
	for (size_t i = 0; !error && i < sizes.n; i++)
		error = simulation_add(simulation, &policy_opt,
				       (struct setting){ .size = sizes.v[i] });
	free(sizes.v);
	simulation->opt_one_in = is_exact ? 1 : choose_opt_sample(first_pass);
	return error;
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
	double refaults;    /* the most that are allowed, in the whole trace */
	uint64_t supported; /* the least size, in pages, that the curve can judge */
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

static json_t *describe_needs(const struct simulation *simulation, const struct axis *axis,
			      const struct doubles *rates)
{
	const double *wanted = rates->n ? rates->v : axis->in_ns ? per_second : per_reference;
	json_t *needs = json_array();

	for (size_t i = 0; simulation->pages && i < (rates->n ? rates->n : ARRAY_SIZE(per_second));
	     i++)
		json_array_append_new(needs, describe_need(simulation, axis, wanted[i]));
	return needs;
}

static json_t *describe_lru(const struct simulation *simulation, const struct axis *axis)
{
	struct u64s sizes = { 0 };
	json_t *points =
		list_sizes(simulation, LRU_POINTS_PER_DOUBLING, &sizes) < 0 ? NULL : json_array();

	for (size_t i = 0; points && simulation->pages && i < sizes.n; i++)
		json_array_append_new(
			points,
			describe_point(simulation, axis, sizes.v[i],
				       simulation_lru_at(simulation, sizes.v[i]).faults,
				       simulation_margin(simulation, lru_refaults, &sizes.v[i])));
	free(sizes.v);
	return points;
}

static json_t *describe_opt(const struct simulation *simulation, const struct axis *axis)
{
	json_t *points = json_array();

	vec_for_each(result, &simulation->results)
		if (simulation->pages && result->policy == &policy_opt)
			json_array_append_new(points,
					      describe_point(simulation, axis, result->setting.size,
							     result->outcome.faults,
							     result->faults_margin));
	return points;
}

static json_t *json_accuracy(const struct provenance *trace, enum sensitivity sensitivity)
{
	return json_string(
		accuracy_name(judge_size(trace, sensitivity, reliable_from(trace)).accuracy));
}

int curves_describe(const struct simulation *lru, const struct simulation *opt,
		    const struct axis *axis, const struct doubles *rates, json_t *report)
{
	const struct json_member members[] = {
		{ "reliable_from", json_count(reliable_from(&lru->trace)) },
		{ "lru_accuracy", json_accuracy(&lru->trace, NEEDS_LRU_ORDER) },
		{ "opt_accuracy", opt->opt_one_in > 1 ? json_string(accuracy_name(APPROXIMATE))
						      : json_accuracy(&lru->trace, NEEDS_REUSE) },
		{ "lru", describe_lru(lru, axis) },
		{ "opt", describe_opt(opt, axis) },
		{ "opt_sample", json_count(opt->opt_one_in) },
	};
	int error = json_put(report, "memory_needed", describe_needs(lru, axis, rates));

	return json_put(report, "fault_curves", json_from_members(members, ARRAY_SIZE(members))) |
	       error;
}

#include "sim/results.h"

uint64_t simulation_references(const struct simulation *simulation)
{
	return (simulation->trace.totals.original_references -
		simulation->warm_totals.original_references) *
	       simulation->trace.header.sample;
}

uint64_t simulation_first_touches(const struct simulation *simulation)
{
	return simulation->pages - simulation->warm_pages * simulation->scale;
}

uint64_t simulation_observed_ns(const struct simulation *simulation)
{
	return totals_observed_ns(&simulation->trace.totals) -
	       totals_observed_ns(&simulation->warm_totals);
}

bool simulation_knows_evictions(const struct simulation *simulation, const struct policy *policy)
{
	return !policy->counts_evictions_late || !simulation->freed;
}

bool simulation_knows_writebacks(const struct simulation *simulation, const struct policy *policy)
{
	return simulation->trace.header.has_writes &&
	       (!policy->counts_evictions_late || !simulation->warmup.length);
}

struct outcome scale_outcome(const struct simulation *simulation, struct outcome outcome)
{
	outcome.faults *= simulation->scale;
	outcome.evictions *= simulation->scale;
	outcome.writebacks *= simulation->scale;
	outcome.mean_pages *= (double)simulation->scale;
	outcome.space_time *= (double)simulation->scale;
	return outcome;
}

/*
 * A fault of the sample stands for N faults. A tick stands for N references too,
 * and the space-time product, which is in ticks, is scaled for that afterwards.
 */
struct setting scale_setting(const struct simulation *simulation, const struct result *result)
{
	struct setting setting = result->setting;
	uint64_t one_in = simulation->trace.header.sample;

	if (!result->policy->has_window)
		setting.size = MAX(setting.size / simulation->scale, 1);
	else if (!setting.in_ns)
		setting.size = MAX(setting.size / one_in, 1);
	setting.fault_time *= (double)simulation->scale / (double)(setting.in_ns ? 1 : one_in);
	return setting;
}

struct outcome simulation_lru_at(const struct simulation *simulation, uint64_t size)
{
	return scale_outcome(simulation, lru_curve_at(simulation->curve,
						      MAX(size / simulation->scale, size > 0)));
}

double simulation_margin(const struct simulation *simulation,
			 double (*figure)(const struct simulation *simulation, const void *context),
			 const void *context)
{
	double estimates[SAMPLE_PARTS];

	if (!simulation->parts)
		return 0;
	for (size_t i = 0; i < SAMPLE_PARTS; i++)
		estimates[i] = figure(&simulation->parts[i], context);
	return sample_parts_margin(simulation->scale, estimates);
}

/* A result that was added after the run is LRU's, and is in no part's list. */
struct row {
	const struct result *result;
	size_t index;
};

static struct outcome outcome_of(const struct simulation *simulation, const struct row *row)
{
	if (row->result->policy == &policy_lru && simulation->curve)
		return simulation_lru_at(simulation, row->result->setting.size);
	return simulation->results.v[row->index].outcome;
}

static double faults_of(const struct simulation *simulation, const void *row)
{
	return (double)outcome_of(simulation, row).faults;
}

static double refaults_of(const struct simulation *simulation, const void *row)
{
	return faults_of(simulation, row) - (double)simulation_first_touches(simulation);
}

static double mean_pages_of(const struct simulation *simulation, const void *row)
{
	return outcome_of(simulation, row).mean_pages;
}

void complete_result(const struct simulation *simulation, struct result *result)
{
	const struct setting *setting = &result->setting;
	struct row row = { result, result - simulation->results.v };

	result->outcome = outcome_of(simulation, &row);
	result->faults_margin = simulation_margin(simulation, faults_of, &row);
	result->refaults_margin = simulation_margin(simulation, refaults_of, &row);
	if (result->policy->has_window)
		result->mean_pages_margin = simulation_margin(simulation, mean_pages_of, &row);
	if (result->policy->has_window)
		result->verdict = judge_window(&simulation->trace, setting->size, setting->in_ns,
					       result->outcome.mean_pages);
	else
		result->verdict =
			judge_size(&simulation->trace, result->policy->sensitivity, setting->size);
}

int simulation_add(struct simulation *simulation, const struct policy *policy,
		   struct setting setting)
{
	TRY(vec_push(&simulation->results,
		     (struct result){ .policy = policy, .setting = setting }));
	if (simulation->curve)
		complete_result(simulation, &simulation->results.v[simulation->results.n - 1]);
	return 0;
}

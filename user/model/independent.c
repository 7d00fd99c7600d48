/* The independent-reference models: irm from page frequencies, and a0 from the OPT curve. */
#include "base/random.h"
#include "base/sort.h"
#include "model/inversion.h"
#include "model/model.h"
#include "trace/intern.h"

/* Past either budget, OPT is simulated at a sample of sizes only. */
#define WHOLE_CURVE_STEPS_MAX 2e9
#define WHOLE_CURVE_SIZES_MAX 2048
#define SAMPLES_PER_DOUBLING 8

struct frequencies {
	struct map pages;
	struct u32s ids;
	struct u64s counts;
};

static int count_batch(void *context, const struct pagetrail_batch *batch)
{
	struct frequencies *found = context;

	found->ids.n = 0;
	TRY(intern(&found->pages, batch->pages, batch->count, &found->ids));
	TRY(vec_extend(&found->counts, found->pages.count));
	vec_for_each(id, &found->ids)
		found->counts.v[*id - 1]++;
	return 0;
}

static int rank_frequencies(struct model *model, struct u64s *counts, struct doubles *weights)
{
	double total = 0;

	TRY(sort_u64(counts->v, counts->n));
	TRY(vec_extend(weights, counts->n + 1));
	for (size_t rank = 1; rank <= counts->n; rank++)
		total += weights->v[rank] = (double)counts->v[counts->n - rank];
	model->pages = counts->n;
	return distribution_from_weights(&model->probabilities, weights->v, counts->n, 0, total);
}

static int fit_irm(struct model *model, struct rewindable *trace,
		   const struct simulation *first_pass, const struct fit_options *options)
{
	struct frequencies found = { 0 };
	struct doubles weights = { 0 };
	int error = rewindable_each(trace, count_batch, &found);

	if (!error)
		error = rank_frequencies(model, &found.counts, &weights);
	map_free(&found.pages);
	free(found.ids.v);
	free(found.counts.v);
	free(weights.v);
	return error;
}

struct opt_curve {
	struct u64s sizes;
	struct simulation simulation;
	struct doubles rates, p;
};

static int simulate_opt(struct opt_curve *curve, const struct model *model,
			struct rewindable *trace)
{
	bool whole = model->pages <= WHOLE_CURVE_SIZES_MAX &&
		     (double)model->pages * (double)model->references <= WHOLE_CURVE_STEPS_MAX;

	TRY(list_round_sizes(1, model->pages, whole ? UINT32_MAX : SAMPLES_PER_DOUBLING,
			     &curve->sizes));
	if (curve->sizes.n < model->pages)
		notice("the whole OPT curve would take too long, so %zu of its %" PRIu64
		       " sizes are sampled and the rest interpolated",
		       curve->sizes.n, model->pages);
	vec_for_each(size, &curve->sizes)
		TRY(simulation_add(&curve->simulation, &policy_opt,
				   (struct setting){ .size = *size }));
	return simulation_run_trace(&curve->simulation, trace);
}

/* OPT's curve is convex, and so are straight lines between its points. */
static void interpolate_rates(struct opt_curve *curve, const struct model *model)
{
	const struct result *results = curve->simulation.results.v;

	for (size_t i = 0; i + 1 < curve->sizes.n; i++) {
		uint64_t from = curve->sizes.v[i], to = curve->sizes.v[i + 1];
		double high = (double)subtract_or_zero(results[i].outcome.faults,
						       curve->simulation.pages);
		double low = (double)subtract_or_zero(results[i + 1].outcome.faults,
						      curve->simulation.pages);

		for (uint64_t size = from; size < to; size++)
			curve->rates.v[size] = (high + (low - high) * (double)(size - from) /
							       (double)(to - from)) /
					       (double)model->references;
	}
}

static int invert_opt(struct opt_curve *curve, struct model *model, struct rewindable *trace)
{
	TRY(simulate_opt(curve, model, trace));
	TRY(vec_extend(&curve->rates, model->pages + 1));
	TRY(vec_extend(&curve->p, model->pages + 1));
	interpolate_rates(curve, model);
	TRY(a0_invert(curve->rates.v, model->pages, curve->p.v));
	return distribution_from_weights(&model->probabilities, curve->p.v, model->pages, 0, 1);
}

static int fit_a0(struct model *model, struct rewindable *trace,
		  const struct simulation *first_pass, const struct fit_options *options)
{
	struct opt_curve curve = { .simulation.threads = options->threads };
	int error = invert_opt(&curve, model, trace);

	simulation_free(&curve.simulation);
	free(curve.sizes.v);
	free(curve.rates.v);
	free(curve.p.v);
	return error;
}

static int step(struct generator *generator)
{
	const struct distribution *pages = &generator->model->probabilities;
	uint64_t rank =
		distribution_at(pages, random_unit(&generator->random) * distribution_total(pages));

	return references_add(&generator->out, subtract_or_zero(rank, 1), false, ++generator->tick);
}

const struct model_kind model_a0 = {
	.name = "a0",
	.parts = HAS_PAGES,
	.fit = fit_a0,
	.generator_size = sizeof(struct generator),
	.step = step,
};

const struct model_kind model_irm = {
	.name = "irm",
	.parts = HAS_PAGES,
	.fit = fit_irm,
	.generator_size = sizeof(struct generator),
	.step = step,
};

/* The LRU stack model, and Babaoglu's shortened generator for it. */
#include "base/random.h"
#include "model/model.h"
#include "trace/intern.h"

struct stack_generator {
	struct generator generator;
	struct lru_stack stack;
	double low, high;  /* draws fall between these running probabilities */
	double clock_step; /* the references that each draw stands for */
	uint64_t draws;
	struct u32s deferred; /* depths drawn before the stack reached them, oldest first */
	size_t next_deferred;
	struct u32s names; /* by page, for --shuffle-top */
	struct u64s last;  /* by page, for --refresh */
};

/* References that a reduction dropped were hits near the top; they are counted at depth 1. */
int fit_depths(struct model *model, const struct simulation *first_pass)
{
	const struct u64s *hits = &first_pass->curve->hits;
	double *weights = calloc(hits->n, sizeof(*weights)), total = (double)model->references;
	int error;

	if (!weights)
		return fail_memory();
	for (size_t depth = 1; depth < hits->n; depth++)
		weights[depth] = (double)hits->v[depth];
	weights[1] += (double)(model->references - first_pass->trace.totals.references);
	model->first_touch = (double)hits->v[0] / total;
	error = distribution_from_weights(&model->depths, weights, hits->n - 1, (double)hits->v[0],
					  total);
	free(weights);
	return error;
}

static int fit(struct model *model, struct rewindable *trace, const struct simulation *first_pass,
	       const struct fit_options *options)
{
	return fit_depths(model, first_pass);
}

int touch_depth(struct lru_stack *stack, uint64_t depth)
{
	uint32_t page = depth ? stack_page_at(stack, depth) : stack->depth + 1, unused;

	if (page > DISTINCT_PAGES_MAX)
		return fail(
			E2BIG,
			"the string would have over %u distinct pages; generate fewer references",
			DISTINCT_PAGES_MAX);
	TRY(stack_touch(stack, &page, 1, page, &unused));
	return (int)page;
}

static int start(struct generator *generator)
{
	struct stack_generator *state = (struct stack_generator *)generator;
	const struct model *model = generator->model;
	uint64_t top = subtract_or_zero(generator->options.skip_top, 1);

	state->low = distribution_up_to(&model->depths, top);
	state->high = distribution_total(&model->depths) + model->first_touch;
	if (state->high - state->low < 1e-12)
		return fail(EINVAL, "--skip-top %" PRIu64 " leaves no references in this model",
			    top + 1);
	state->clock_step = state->high / (state->high - state->low);
	generator->out.has_ticks = top;
	return top ? header_add_reduction(&generator->source.header, REDUCTION_STACK, top + 1) : 0;
}

/*
 * A depth beyond the stack must become a first touch. A later first touch then
 * takes that depth instead, so that the string has the model's depths even
 * though it starts with an empty stack.
 */
static int defer_if_too_deep(struct stack_generator *state, uint64_t *depth)
{
	if (*depth > state->stack.depth) {
		TRY(vec_push(&state->deferred, *depth));
		*depth = 0;
	} else if (!*depth && state->next_deferred < state->deferred.n &&
		   state->deferred.v[state->next_deferred] <= state->stack.depth) {
		*depth = state->deferred.v[state->next_deferred++];
	}
	return 0;
}

static int emit(struct stack_generator *state, uint64_t depth)
{
	struct generator *generator = &state->generator;
	int page = touch_depth(&state->stack, depth);

	TRY(page);
	if (!depth) {
		TRY(vec_extend(&state->names, page + 1));
		TRY(vec_extend(&state->last, page + 1));
		state->names.v[page] = page;
	}
	state->last.v[page] = generator->tick;
	return references_add(&generator->out, state->names.v[page] - 1, false, generator->tick);
}

/* Section 4.1: the skipped references would reorder the top, and keep it in the working set. */
static int refine(struct stack_generator *state, uint32_t top)
{
	const struct generate_options *options = &state->generator.options;

	while (options->refresh &&
	       state->generator.tick - state->last.v[stack_page_at(&state->stack, top)] >=
		       options->refresh)
		TRY(emit(state, top));
	if (options->shuffle_top) {
		uint32_t sinking = stack_page_at(&state->stack, top);
		uint32_t other = stack_page_at(&state->stack,
					       1 + random_below(&state->generator.random, top));

		SWAP(state->names.v[sinking], state->names.v[other]);
	}
	return 0;
}

static int step(struct generator *generator)
{
	struct stack_generator *state = (struct stack_generator *)generator;
	uint64_t top = subtract_or_zero(generator->options.skip_top, 1);
	double point = state->low + random_unit(&generator->random) * (state->high - state->low);
	double clock = (double)++state->draws * state->clock_step;
	uint64_t depth = distribution_at(&generator->model->depths, point);

	generator->tick = top ? MAX(generator->tick + 1,
				    (uint64_t)MIN(clock, (double)generator->options.count))
			      : generator->tick + 1;
	TRY(defer_if_too_deep(state, &depth));
	if (top && state->stack.depth)
		TRY(refine(state, MIN(top, state->stack.depth)));
	return emit(state, depth);
}

static void stop(struct generator *generator)
{
	struct stack_generator *state = (struct stack_generator *)generator;

	stack_free(&state->stack);
	free(state->deferred.v);
	free(state->names.v);
	free(state->last.v);
}

const struct model_kind model_lru_stack = {
	.name = "lru-stack",
	.parts = HAS_DEPTHS,
	.tolerates_reduction = true,
	.fit = fit,
	.generator_size = sizeof(struct stack_generator),
	.start = start,
	.step = step,
	.stop = stop,
};

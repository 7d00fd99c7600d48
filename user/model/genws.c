/*
 * GENWS: a string with a given (w, f). It reads one window ahead. A page that
 * is referenced a window before a departure is forbidden from then on; the rest
 * of the working set are candidates, each due again within the window.
 *
 * Taking the oldest candidate always meets the deadlines, but cycles, which is
 * LRU's worst case. So, as section 4c proposes, pages are chosen to keep the
 * trace's locality, here its stack depths, whenever the deadlines leave room.
 */
#include "base/list.h"
#include "base/random.h"
#include "model/wf.h"

#define DRAWS_MAX 8

struct genws {
	struct generator generator;
	struct wf_reader ahead;
	struct u8s events;	  /* a ring, from now to a window ahead */
	uint64_t coming_arrivals; /* among those events */
	uint64_t size;		  /* of the working set, in pages */
	struct lru_stack stack;	  /* its top `size` pages are the working set */
	struct list candidates;
	struct u64s deadline; /* by page, in references; 0 unless it is a candidate */
	uint64_t candidate_count;
};

static uint8_t *event_at(const struct genws *state, uint64_t time)
{
	return &state->events.v[time % state->events.n];
}

static int read_ahead(struct genws *state, uint64_t time)
{
	int event = time <= state->generator.model->references ? wf_next_event(&state->ahead) : 0;

	TRY(event);
	*event_at(state, time) = event;
	state->coming_arrivals += event & ARRIVAL;
	return 0;
}

static int start(struct generator *generator)
{
	struct genws *state = (struct genws *)generator;
	const struct model *model = generator->model;

	if (generator->options.count > model->references)
		return fail(EINVAL, "a wf model describes just %" PRIu64 " references; lower -n",
			    model->references);
	state->ahead.model = model;
	TRY(vec_extend(&state->events, model->window + 1));
	TRY(vec_extend(&state->candidates, 1));
	for (uint64_t time = 1; time <= model->window; time++)
		TRY(read_ahead(state, time));
	return 0;
}

/* Returns a depth outside the working set, or 0 for a new page. */
static uint64_t choose_arrival(struct genws *state)
{
	const struct model *model = state->generator.model;
	double low = distribution_up_to(&model->depths, state->size),
	       high = distribution_total(&model->depths) + model->first_touch;
	uint64_t depth = 0;

	if (!state->generator.options.cyclic)
		depth = distribution_at(&model->depths,
					low + random_unit(&state->generator.random) * (high - low));
	if (depth > state->size && depth <= state->stack.depth)
		return depth;
	return state->stack.depth < model->pages ? 0 : state->stack.depth;
}

static uint64_t choose_candidate(struct genws *state)
{
	const struct distribution *depths = &state->generator.model->depths;
	uint32_t oldest = list_oldest(&state->candidates);
	double within;

	/* A free choice is safe while all candidates can be served by the first deadline. */
	if (state->generator.options.cyclic ||
	    state->deadline.v[oldest] - state->generator.tick <
		    state->candidate_count + state->coming_arrivals)
		return stack_depth_of(&state->stack, oldest);
	within = distribution_up_to(depths, state->size);
	for (int draw = 0; draw < DRAWS_MAX; draw++) {
		uint64_t depth =
			distribution_at(depths, random_unit(&state->generator.random) * within);

		if (depth && depth <= state->size &&
		    state->deadline.v[stack_page_at(&state->stack, depth)])
			return depth;
	}
	return stack_depth_of(&state->stack, state->candidates.v[0].older);
}

static int step(struct generator *generator)
{
	struct genws *state = (struct genws *)generator;
	uint64_t now = ++generator->tick, due = now + generator->model->window;
	uint8_t event = *event_at(state, now);
	int page;

	TRY(read_ahead(state, due));
	state->coming_arrivals -= event & ARRIVAL;
	TRY(page = touch_depth(&state->stack,
			       event & ARRIVAL ? choose_arrival(state) : choose_candidate(state)));
	if (event & ARRIVAL) {
		TRY(vec_extend(&state->deadline, page + 1));
		TRY(vec_extend(&state->candidates, page + 1));
	} else {
		list_remove(&state->candidates, page);
		state->candidate_count--;
	}
	state->size += !!(event & ARRIVAL) - !!(event & DEPARTURE);
	state->deadline.v[page] = *event_at(state, due) & DEPARTURE ? 0 : due;
	if (state->deadline.v[page]) {
		list_add_newest(&state->candidates, page);
		state->candidate_count++;
	}
	return references_add(&generator->out, page - 1, false, now);
}

static void stop(struct generator *generator)
{
	struct genws *state = (struct genws *)generator;

	free(state->ahead.arrivals.v);
	free(state->events.v);
	stack_free(&state->stack);
	free(state->candidates.v);
	free(state->deadline.v);
}

const struct model_kind model_wf = {
	.name = "wf",
	.parts = HAS_DEPTHS | HAS_CURVE,
	.fit = wf_fit,
	.check = wf_check,
	.generator_size = sizeof(struct genws),
	.start = start,
	.step = step,
	.stop = stop,
};

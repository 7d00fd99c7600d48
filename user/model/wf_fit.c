#include "model/wf.h"
#include "trace/intern.h"

#define DEFAULT_WINDOW 10000
#define DEFAULT_WINDOW_SNAPSHOTS 8
#define DEFAULT_DELTA 50
#define DEFAULT_MU 2000

struct fitter {
	struct model *model;
	uint64_t mu; /* references */
	struct map pages;
	struct u32s ids, recent; /* recent is a ring of the window's references */
	struct u64s last;	 /* by page */
	uint64_t time;		 /* references so far */
	uint64_t size;		 /* of the working set, in pages */
	int slope;		 /* its change at the latest reference */
	uint64_t sampled_size;	 /* at the latest sample */
};

static int check_room(const struct model *model)
{
	if (model->w.n + model->f.n < WF_POINTS_MAX)
		return 0;
	return fail(E2BIG,
		    "the model would have over %" PRIu64
		    " points; use a larger --window or --delta",
		    WF_POINTS_MAX);
}

static int add_point(struct fitter *fitter, uint64_t time, uint64_t size)
{
	struct model *model = fitter->model;

	TRY(check_room(model));
	return model->w.n && model->w.v[model->w.n - 1].time == time
		       ? 0
		       : vec_push(&model->w, (struct point){ time, size });
}

/*
 * Section 4: a sample is kept if it differs from the one before. That one is kept too if it ends a
 * steady stretch of more than mu references.
 */
static int sample(struct fitter *fitter, uint64_t previous_time)
{
	const struct model *model = fitter->model;

	if (fitter->size == fitter->sampled_size)
		return 0;
	if (subtract_or_zero(previous_time, model->w.v[model->w.n - 1].time) > fitter->mu)
		TRY(add_point(fitter, previous_time, fitter->sampled_size));
	fitter->sampled_size = fitter->size;
	return add_point(fitter, fitter->time, fitter->size);
}

/* A whole model has a point at the end of each unbroken rise or fall. */
static int record_tick(struct fitter *fitter, bool arrives, bool departs)
{
	struct model *model = fitter->model;
	int slope = arrives - departs;
	bool turns = fitter->slope && slope != fitter->slope;

	model->whole_points += turns + (arrives && departs);
	if (model->delta == 1 && turns)
		TRY(add_point(fitter, fitter->time - 1, fitter->size));
	if (model->delta == 1 && arrives && departs) {
		TRY(check_room(model));
		TRY(vec_push(&model->f, fitter->time));
	}
	fitter->slope = slope;
	fitter->size += slope;
	if (model->delta > 1 && fitter->time % model->delta == 0)
		return sample(fitter, fitter->time - model->delta);
	return 0;
}

static int fit_batch(void *context, const struct pagetrail_batch *batch)
{
	struct fitter *fitter = context;
	uint64_t window = fitter->model->window;

	fitter->ids.n = 0;
	TRY(intern(&fitter->pages, batch->pages, batch->count, &fitter->ids));
	TRY(vec_extend(&fitter->last, fitter->pages.count + 1));
	TRY(vec_extend(&fitter->recent, MIN(window, fitter->time + batch->count)));
	vec_for_each(id, &fitter->ids) {
		uint32_t *slot = &fitter->recent.v[fitter->time++ % window];
		uint64_t *last = fitter->last.v;
		bool arrives = !last[*id] || last[*id] + window < fitter->time;

		last[*id] = fitter->time;
		TRY(record_tick(fitter, arrives, *slot && last[*slot] + window == fitter->time));
		*slot = *id;
	}
	return 0;
}

static int fit_curve(struct fitter *fitter, struct rewindable *trace)
{
	struct model *model = fitter->model;

	TRY(add_point(fitter, 1, 1));
	TRY(rewindable_each(trace, fit_batch, fitter));
	model->references = fitter->time;
	model->pages = fitter->pages.count;
	model->whole_points += 1 + (fitter->slope != 0);
	if (model->delta > 1)
		return sample(fitter, fitter->time - fitter->time % model->delta);
	return fitter->slope ? add_point(fitter, fitter->time, fitter->size) : 0;
}

int wf_fit(struct model *model, struct rewindable *trace, const struct simulation *first_pass,
	   const struct fit_options *options)
{
	const struct trace_totals *totals = &first_pass->trace.totals;
	struct fitter fitter = { .model = model,
				 .mu = options->mu ? options->mu : DEFAULT_MU,
				 .sampled_size = 1 };
	int error;

	model->window =
		totals->snapshots
			? totals->references * DEFAULT_WINDOW_SNAPSHOTS / totals->snapshots + 1
			: DEFAULT_WINDOW;
	if (options->window)
		model->window = options->window;
	model->delta = options->delta ? options->delta : options->mu ? DEFAULT_DELTA : 1;
	if (model->window > WINDOW_MAX || model->delta > WINDOW_MAX)
		return fail(EINVAL, "--window and --delta can be at most %" PRIu64 " references",
			    WINDOW_MAX);
	TRY(fit_depths(model, first_pass));
	error = fit_curve(&fitter, trace);
	map_free(&fitter.pages);
	free(fitter.ids.v);
	free(fitter.recent.v);
	free(fitter.last.v);
	return error;
}

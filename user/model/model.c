#include "model/model.h"

static const struct model_kind *const kinds[] = { &model_lru_stack, &model_a0, &model_irm,
						  &model_wf };

int model_kind_find(const char *name, const struct model_kind **kind)
{
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		*kind = kinds[i];
		if (!strcmp(name, kinds[i]->name))
			return 0;
	}
	return fail(EINVAL, "'%s' is not a kind of model; choose lru-stack, a0, irm or wf", name);
}

static int check_reductions(const struct model *model, const struct provenance *trace)
{
	bool reduced = header_is_thinned(&trace->header) ||
		       trace->totals.references != trace->totals.original_references;

	if (!trace->totals.references)
		return fail(EINVAL, "the trace is empty, so there is nothing to fit");
	if (reduced && !model->kind->tolerates_reduction)
		return fail(EINVAL,
			    "the trace is reduced, and %s depends on the references that were "
			    "dropped; fit the full trace, or use --kind lru-stack",
			    model->kind->name);
	if (reduced)
		notice("the trace is reduced, so the model is %s for memories of %" PRIu64
		       " pages and up, and wrong below",
		       exact_from(&trace->header, NEEDS_LRU_ORDER) ? "right" : "approximate",
		       reliable_from(trace));
	else if (reliable_from(trace) > 1)
		notice("snapshots lose the order within each interval, so the model describes the "
		       "program only for memories of %" PRIu64 " pages and up",
		       reliable_from(trace));
	return 0;
}

int model_fit(struct model *model, struct rewindable *trace, struct simulation *first_pass,
	      const struct fit_options *options)
{
	first_pass->wants_curve = true;
	first_pass->threads = options->threads;
	trace->ignores_sample = trace->options.renumber_freed = true;
	TRY(simulation_run_trace(first_pass, trace));
	if (trace->header.sample > 1)
		notice("the trace holds one page in %" PRIu64
		       ", and the model is of that sample: multiply its sizes and faults by "
		       "%" PRIu64,
		       trace->header.sample, trace->header.sample);
	TRY(check_reductions(model, &first_pass->trace));
	model->references = MAX(first_pass->trace.totals.original_references,
				first_pass->trace.totals.references);
	model->pages = first_pass->pages;
	model->page_size = first_pass->trace.header.page_size;
	model->valid_from = reliable_from(&first_pass->trace);
	TRY(model->kind->fit(model, trace, first_pass, options));
	return model->kind->check ? model->kind->check(model) : 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct generator *generator = (struct generator *)source;
	uint64_t first = generator->tick;

	references_clear(&generator->out);
	while (generator->tick < generator->options.count &&
	       generator->out.pages.n < BATCH_REFERENCES)
		TRY(generator->model->kind->step(generator));
	*batch = (struct pagetrail_batch){ .tick = first, .span = generator->tick - first };
	references_lend(&generator->out, batch);
	return batch->span > 0;
}

static void free_generator(struct source *source)
{
	struct generator *generator = (struct generator *)source;

	if (generator->model->kind->stop)
		generator->model->kind->stop(generator);
	references_free(&generator->out);
	free(generator);
}

int model_generate(const struct model *model, const struct generate_options *options,
		   struct source **source)
{
	struct generator *generator;
	int error;

	if (options->skip_top && model->kind != &model_lru_stack)
		return fail(EINVAL, "--skip-top needs an lru-stack model, and this one is %s",
			    model->kind->name);
	generator = calloc(1, model->kind->generator_size);
	if (!generator)
		return fail_memory();
	*generator = (struct generator){ .source = { .format = "model",
						     .header = header_new(model->kind->name),
						     .next = next,
						     .free = free_generator },
					 .model = model,
					 .options = *options,
					 .random = options->seed };
	generator->source.header.page_size = model->page_size;
	generator->source.header.seed = options->seed;
	if (!options->count)
		generator->options.count = model->references;
	error = model->kind->start ? model->kind->start(generator) : 0;
	if (error < 0) {
		free_generator(&generator->source);
		return error;
	}
	*source = &generator->source;
	return 0;
}

void model_free(struct model *model)
{
	distribution_free(&model->depths);
	distribution_free(&model->probabilities);
	free(model->w.v);
	free(model->f.v);
}

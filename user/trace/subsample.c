#include "trace/subsample.h"

#include "trace/sample.h"

struct subsample {
	struct source source;
	struct source *inner;
	struct references references;
	struct held_batch held;
	/* the last version of each space, before and after */
	struct space_table originals, thinned;
	struct extent_list extents;
	struct pageset pages;
};

static uint64_t scale_down(uint64_t count, uint64_t factor)
{
	return (count + factor / 2) / factor;
}

/* Counts come from the references where all are there, and else by division. */
static void scale_counts(struct held_batch *held, uint64_t factor, bool is_thinned)
{
	held->snapshot.accessed = is_thinned * scale_down(held->snapshot.accessed, factor);
	held->snapshot.resident = scale_down(held->snapshot.resident, factor);
	held->snapshot.unclearable = scale_down(held->snapshot.unclearable, factor);
	for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
		held->snapshot.resident_by_kind[kind] =
			scale_down(held->snapshot.resident_by_kind[kind], factor);
	vec_for_each(process, &held->processes) {
		process->accessed = is_thinned * scale_down(process->accessed, factor);
		process->resident = scale_down(process->resident, factor);
	}
}

static int thin_extent(struct subsample *subsample, struct sample_rule rule,
		       const struct pagetrail_space *space, const struct pagetrail_extent *extent)
{
	for (uint64_t first = extent->first, end; first < extent->first + extent->count;
	     first = end) {
		const struct pagetrail_mapping *mapping =
			space_find(space, first * DEFAULT_PAGE_SIZE);
		struct run_iterator run = { .set = &subsample->pages };

		end = mapping ? MIN(extent->first + extent->count,
				    MAX(mapping->end / DEFAULT_PAGE_SIZE, first + 1))
			      : first + 1;
		subsample->pages.n = 0;
		if (mapping)
			TRY(sample_list(rule, space, mapping - space->mappings, first, end,
					&subsample->pages));
		while (pageset_next_run(&run))
			TRY(extents_add(&subsample->extents,
					extent_part(extent, run.first, run.first + run.count)));
	}
	return 0;
}

/* Swaps the process's space for one that holds only the sample's pages. */
static int thin_space(struct subsample *subsample, struct sample_rule rule,
		      struct pagetrail_process *process)
{
	struct pagetrail_space model = *process->space;

	if (space_table_get(&subsample->originals, model.id) != process->space) {
		subsample->extents.n = 0;
		for (size_t i = 0; i < model.extent_count; i++)
			TRY(thin_extent(subsample, rule, process->space, &model.extents[i]));
		model.extents = subsample->extents.v;
		model.extent_count = subsample->extents.n;
		TRY(space_table_define(&subsample->thinned, &model));
		TRY(space_table_put(&subsample->originals, process->space));
	}
	space_release(process->space);
	process->space = space_hold(space_table_get(&subsample->thinned, model.id));
	return 0;
}

static int thin_spaces(struct subsample *subsample, struct sample_rule rule)
{
	/* The tables must not fill up with processes that have ended. */
	if (subsample->originals.spaces.n > 2 * subsample->held.processes.n) {
		space_table_clear(&subsample->originals);
		space_table_clear(&subsample->thinned);
	}
	vec_for_each(process, &subsample->held.processes)
		TRY(thin_space(subsample, rule, process));
	return 0;
}

static int thin(struct subsample *subsample, struct pagetrail_batch *batch)
{
	const struct trace_header *header = &subsample->source.header;
	struct sample_rule rule = { header->sample, header->sample_seed };
	struct references *references = &subsample->references;
	struct held_batch *held = &subsample->held;
	bool is_thinned = header_is_thinned(header);

	TRY(held_batch_copy(held, batch));
	scale_counts(held, header->sample / held->snapshot.sample, is_thinned);
	TRY(thin_spaces(subsample, rule));
	references_clear(references);
	references->has_writes = batch->writes;
	for (size_t i = 0; i < batch->count; i++) {
		uint64_t key = batch->pages[i];
		const struct pagetrail_process *owner = batch_process(batch, PAGETRAIL_SPACE(key));

		if (!sample_contains(rule, owner ? owner->space : NULL, PAGETRAIL_PAGE(key)))
			continue;
		TRY(references_add(references, key, batch_is_write(batch, i), 0));
		if (owner)
			held->processes.v[owner - batch->processes].accessed += !is_thinned;
	}
	held->span = held->snapshot.accessed = MAX(held->snapshot.accessed, references->pages.n);
	held->snapshot.sample = header->sample;
	*batch = held_batch_view(held);
	references_lend(references, batch);
	return 1;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct subsample *subsample = (struct subsample *)source;
	int result = subsample->inner->next(subsample->inner, batch);

	source->status = subsample->inner->status;
	if (result <= 0 || batch->snapshot->sample == source->header.sample)
		return result;
	if (sample_is_nested(batch->snapshot->sample, source->header.sample))
		return thin(subsample, batch);
	/* A recording that is still being written has thinned its sample since we opened it. */
	source->status.truncated = true;
	return 0;
}

static int seek(struct source *source, uint64_t time_ns)
{
	return source_seek(((struct subsample *)source)->inner, time_ns);
}

static void free_subsample(struct source *source)
{
	struct subsample *subsample = (struct subsample *)source;

	source_free(subsample->inner);
	references_free(&subsample->references);
	held_batch_free(&subsample->held);
	space_table_free(&subsample->originals);
	space_table_free(&subsample->thinned);
	free(subsample->extents.v);
	free(subsample->pages.v);
	free(subsample);
}

static int apply_options(struct trace_header *header, const struct pagetrail_options *options)
{
	if (!options->sample || options->sample == header->sample)
		return 0;
	if (!sample_is_valid(options->sample))
		return fail(EINVAL, "a sample is one page in 1 to %" PRIu64, SAMPLE_MAX);
	if (!header->interval_ns || !header->has_snapshots || !header->has_processes ||
	    header->page_size != DEFAULT_PAGE_SIZE)
		return fail(EINVAL, "only a recording of 4 KiB pages can be sampled");
	if (header->counts_once)
		return fail(EINVAL, "it is reduced, and no longer says which pages a sample would "
				    "have; sample the full recording");
	if (!sample_is_nested(header->sample, options->sample))
		return fail(EINVAL,
			    "it holds one page in %" PRIu64 ", so --sample can be that times a "
			    "power of two, such as %" PRIu64,
			    header->sample, 2 * header->sample);
	if (header->sample == 1)
		header->sample_seed = options->sample_seed;
	header_thin_sample(header, options->sample);
	return header_add_reduction(header, REDUCTION_SAMPLE, options->sample);
}

int subsample_wrap(struct source **source, const struct pagetrail_options *options)
{
	struct source *inner = *source;
	struct subsample *subsample;
	int error;

	if (!inner->header.sample_varies &&
	    (!options->sample || options->sample == inner->header.sample))
		return 0;
	subsample = calloc(1, sizeof(*subsample));
	if (!subsample) {
		source_free(inner);
		return fail_memory();
	}
	subsample->inner = inner;
	subsample->source = (struct source){ .format = inner->format,
					     .header = inner->header,
					     .next = next,
					     .seek = seek,
					     .free = free_subsample };
	subsample->source.header.sample_varies = false;
	error = apply_options(&subsample->source.header, options);
	if (error < 0)
		free_subsample(&subsample->source);
	else
		*source = &subsample->source;
	return error;
}

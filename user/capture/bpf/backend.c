/* The eBPF backend: loading it, attaching, and looking. harvest.c clears. */
#include "capture/bpf/harvest.h"

static void close_bpf(struct backend *backend)
{
	struct bpf *bpf = (struct bpf *)backend;

	walker_close(bpf->walker);
	frames_close(&bpf->frames);
	map_free(&bpf->checked);
	map_free(&bpf->cleared_shared);
	free(bpf->targets.v);
	free(bpf->entries.v);
	reading_free(&bpf->reading);
	reading_free(&bpf->scratch);
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(bpf->kinds[i].v);
	free(bpf->stubborn.v);
	free(bpf->ranges.v);
	free(bpf);
}

static int open_bpf(const struct backend_options *options, struct backend **backend)
{
	struct bpf *bpf = calloc(1, sizeof(*bpf));
	int error;

	if (!bpf)
		return fail_memory();
	frames_open(&bpf->frames);
	bpf->kernel = kernel_probe();
	error = walker_open(&bpf->walker);
	if (!error)
		error = choose_clear_way(bpf, options->clear);
	if (error < 0) {
		close_bpf(&bpf->backend);
		return error;
	}
	if (options->allow_write_protect && bpf->kernel.has_soft_dirty)
		notice("some flushes will write-protect the target's pages and reset its "
		       "soft-dirty bits, as --write-protect allows");
	if (bpf->way == &way_cold && !bpf->kernel.shows_page_flags)
		notice(PAGE_FLAGS_PATH " cannot be read, so a page that MADV_COLD passes over will "
				       "look touched");
	/* Unless it is forced, that way also uses clear_refs where that costs less. */
	bpf->backend.way = bpf->way == &way_cold && !bpf->is_forced ? "auto" : bpf->way->name;
	bpf->backend.clears_any_page = bpf->way->clears_any_page;
	bpf->backend.clears_in_others = bpf->way->clears_in_others;
	*backend = &bpf->backend;
	return 0;
}

static const char *sampling_obstacle(const struct backend *backend)
{
	const struct bpf *bpf = (const struct bpf *)backend;

	if (bpf->way != &way_refs)
		return NULL;
	return bpf->is_forced ? "--clear refs clears every page at once"
			      : way_cold.obstacle(&bpf->kernel, false);
}

static int attach(struct backend *backend, struct target *target)
{
	struct session *session;

	target->session = session = calloc(1, sizeof(*session));
	if (!session)
		return fail_memory();
	/*
	 * Whoever cleared its bits before us may not have flushed, which hides the hottest pages.
	 */
	session->needs_flush = target->needs_baseline;
	return vec_push(&((struct bpf *)backend)->targets, target);
}

static void detach(struct target *target)
{
	struct bpf *bpf = (struct bpf *)target->backend;
	struct session *session = target->session;

	for (size_t i = 0; i < bpf->targets.n; i++)
		if (bpf->targets.v[i] == target)
			bpf->targets.v[i] = bpf->targets.v[--bpf->targets.n];
	reading_free(&session->taken);
	free(session);
}

static int survey(struct backend *backend, struct target *target, struct pageset *tables)
{
	return walker_survey(((struct bpf *)backend)->walker, target->pagemap, tables);
}

static int look(struct backend *backend, struct target *target, struct scope scope,
		struct reading *reading)
{
	struct scope left = scope;

	TRY(walker_read_some(((struct bpf *)backend)->walker, target->pagemap, &left, UNLIMITED,
			     reading));
	return add_taken(target->session, scope, reading);
}

const struct backend_type backend_bpf = {
	.name = "bpf",
	.wants_peek = true,
	.reads_resident = true,
	.open = open_bpf,
	.close = close_bpf,
	.sampling_obstacle = sampling_obstacle,
	.attach = attach,
	.detach = detach,
	.survey = survey,
	.look = look,
	.harvest = bpf_harvest,
};

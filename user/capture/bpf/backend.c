/* The eBPF backend: loading it, attaching, and looking. harvest.c clears. */
#include "capture/bpf/harvest.h"

static void close_bpf(struct backend *backend)
{
	struct bpf *bpf = (struct bpf *)backend;

	walker_close(bpf->walker);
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
	error = walker_open(&bpf->walker);
	if (!error) {
		bpf->kernel = kernel_probe();
		if (options->clear == CLEAR_COLD &&
		    !(bpf->kernel.can_advise && bpf->kernel.can_drain))
			error = fail(EPERM, "--clear cold needs CAP_SYS_NICE and the move_pages "
					    "system call; use --clear auto");
	}
	if (error < 0) {
		close_bpf(&bpf->backend);
		return error;
	}
	if (options->allow_write_protect && bpf->kernel.has_soft_dirty)
		notice("some flushes will write-protect the target's pages and reset its "
		       "soft-dirty bits, as --write-protect allows");
	*backend = &bpf->backend;
	return 0;
}

static int attach(struct backend *backend, struct target *target)
{
	struct session *session;

	target->session = session = calloc(1, sizeof(*session));
	if (!session)
		return fail_memory();
	/* Whoever cleared its bits before us may not have flushed, which hides the hottest pages.
	 */
	session->needs_flush = target->needs_baseline;
	return 0;
}

static void detach(struct target *target)
{
	free(target->session);
}

static int survey(struct backend *backend, struct target *target, struct pageset *tables)
{
	return walker_survey(((struct bpf *)backend)->walker, target->pagemap, tables);
}

static int look(struct backend *backend, struct target *target, struct scope scope,
		struct reading *reading)
{
	return walker_read_some(((struct bpf *)backend)->walker, target->pagemap, &scope, UNLIMITED,
				reading);
}

const struct backend_type backend_bpf = {
	.name = "bpf",
	.wants_peek = true,
	.reads_resident = true,
	.open = open_bpf,
	.close = close_bpf,
	.sampling_obstacle = bpf_cold_obstacle,
	.attach = attach,
	.detach = detach,
	.survey = survey,
	.look = look,
	.harvest = bpf_harvest,
};

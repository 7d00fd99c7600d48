/* The eBPF backend: it reads the tables, then picks a way to clear each kind of page. */
#include "capture/clear.h"

#include <fcntl.h>

/* Measured costs. Only their ratios matter. */
#define COLD_RANGE_NS 12000
#define COLD_ENTRY_NS 170
#define REFS_ENTRY_NS 75
/* MADV_COLD loses no touch, so up to this it is chosen even where clear_refs is cheaper. */
#define COLD_ALLOWANCE_NS (30 * MILLISECOND)
#define COLD_ALLOWANCE_PARTS 4 /* of the interval */

struct bpf {
	struct backend backend;
	struct walker *walker;
	struct kernel_facts kernel;
	struct reading reading, scratch;
	struct pageset kinds[REGION_KINDS];
	struct pageset stubborn; /* anonymous pages that only clear_refs can clear */
	struct pageset left_set;
};

struct session {
	struct pageset stuck; /* pages whose bit the last round could not clear */
	bool needs_flush;     /* still, after the last round */
	struct reading early; /* what a peek saw */
	uint64_t drained_at;  /* the target's fault count at the last drain */
};

static void close_bpf(struct backend *backend)
{
	struct bpf *bpf = (struct bpf *)backend;

	walker_close(bpf->walker);
	reading_free(&bpf->reading);
	reading_free(&bpf->scratch);
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(bpf->kinds[i].v);
	free(bpf->stubborn.v);
	free(bpf->left_set.v);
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
	target->handle = openat(target->thread_directory, "pagemap", O_RDONLY | O_CLOEXEC);
	if (target->handle < 0)
		return target_fail(target, negative(errno), "open the page map");
	target->session = calloc(1, sizeof(struct session));
	return target->session ? 0 : fail_memory();
}

static void detach(struct target *target)
{
	struct session *session = target->session;

	free(session->stuck.v);
	reading_free(&session->early);
	free(session);
}

/*
 * DAMON and reclaim clear bits without a flush, which hides a hot page for the
 * rest of the interval. Such a page sets its bit at once after our own flush,
 * so an early look at the tables that were active nearly always comes first.
 */
static int peek(struct backend *backend, struct target *target)
{
	struct session *session = target->session;
	struct walk_plan plan = { ((struct bpf *)backend)->walker, target->handle,
				  &session->early };

	vec_for_each(word, &target->harvest.accessed)
		TRY(walk_plan_add(&plan, word->index * 64 << PAGE_SHIFT,
				  (word->index + 1) * 64 << PAGE_SHIFT));
	return walk_plan_finish(&plan);
}

static int read_tables(struct backend *backend, struct target *target, struct harvest *harvest)
{
	struct bpf *bpf = (struct bpf *)backend;
	struct session *session = target->session;

	TRY(harvest_merge(harvest, &session->early));
	reading_clear(&session->early);
	reading_clear(&bpf->reading);
	TRY(walker_read(bpf->walker, target->handle, 0, WALK_EVERYTHING, &bpf->reading));
	harvest->resident = bpf->reading.found.resident;
	return harvest_merge(harvest, &bpf->reading);
}

/* Sorts the reading's pages by kind. No way of clearing reaches the special ones, such as the zero
 * page. */
static int classify(struct bpf *bpf, struct target *target)
{
	uint64_t sorted = 0;

	TRY(pageset_update(&bpf->reading.found.accessed, SET_DIFFERENCE, &bpf->reading.special));
	TRY(maps_classify(&target->maps, &bpf->reading.found.accessed, bpf->kinds));
	for (size_t i = 0; i < REGION_KINDS; i++)
		sorted += pageset_count(&bpf->kinds[i]);
	/* A page outside every mapping shows that they are out of date. */
	if (sorted < pageset_count(&bpf->reading.found.accessed))
		target->maps_ns = 0;
	return 0;
}

/* process_madvise() goes through the main thread, and needs privilege of its own. */
static bool can_use_cold(const struct bpf *bpf, const struct target *target)
{
	enum clear_method method = bpf->backend.options.clear;

	return method != CLEAR_REFS && bpf->kernel.can_advise && bpf->kernel.can_drain &&
	       target->thread == target->pid &&
	       (method == CLEAR_COLD || !bpf->kernel.has_small_thp);
}

static bool cold_is_affordable(const struct bpf *bpf)
{
	const struct pageset *pages = &bpf->kinds[REGION_ANONYMOUS];
	uint64_t in_huge = pageset_count(&bpf->reading.found.huge) * (PAGETRAIL_HUGE_PAGES - 1);
	uint64_t cold = pageset_count_runs(pages) * COLD_RANGE_NS +
			subtract_or_zero(pageset_count(pages), in_huge) * COLD_ENTRY_NS;
	uint64_t allowance =
		MIN(COLD_ALLOWANCE_NS, bpf->backend.options.interval_ns / COLD_ALLOWANCE_PARTS);

	return cold <= MAX(allowance, bpf->reading.entries * REFS_ENTRY_NS);
}

/* MADV_COLD skips a page that still waits in some CPU's batch for its place on the LRU lists. */
static void drain_new_pages(const struct target *target)
{
	struct session *session = target->session;

	if (session->drained_at != target->stat.faults + 1)
		kernel_drain_lru();
	session->drained_at = target->stat.faults + 1;
}

/* Returns 1 if it cleared all that it should, and 0 if clear_refs must take everything. */
static int try_cold(struct bpf *bpf, struct clearing *clearing)
{
	struct pageset *pages = &bpf->kinds[REGION_ANONYMOUS], refused = { 0 };
	bool forced = bpf->backend.options.clear == CLEAR_COLD;
	int error;

	if (!can_use_cold(bpf, clearing->target) || (!forced && !cold_is_affordable(bpf)))
		return 0;
	TRY(pageset_copy(&bpf->stubborn, &bpf->kinds[REGION_LOCKED]));
	TRY(separate_shared(clearing->target, &bpf->reading, pages, &bpf->stubborn));
	if (bpf->stubborn.n && !forced)
		return 0;
	if (pages->n)
		drain_new_pages(clearing->target);
	if (bpf->kinds[REGION_FILE].n) {
		TRY(clear_by_refs(clearing, REFS_FILES));
		TRY(flush_by_cold(clearing, pages, &bpf->reading.found.huge));
	}
	error = clear_by_cold(clearing, pages, &refused);
	if (!error)
		error = pageset_update(&bpf->stubborn, SET_UNION, &refused);
	free(refused.v);
	TRY(error);
	if (bpf->stubborn.n && !forced)
		return 0;
	TRY(pageset_update(&bpf->left_set, SET_UNION, &bpf->stubborn));
	TRY(pageset_update(&bpf->left_set, SET_UNION, &bpf->kinds[REGION_KERNEL]));
	return 1;
}

static int clear_all(struct bpf *bpf, struct clearing *clearing)
{
	int done = bpf->reading.found.accessed.n ? try_cold(bpf, clearing) : 1;

	return done ? MIN(done, 0) : clear_by_refs(clearing, REFS_ALL);
}

/* With soft-dirty tracking, the flush of clear_refs write-protects every page. */
static int flush(struct bpf *bpf, struct clearing *clearing)
{
	if (clearing->needs_flush && bpf->kernel.has_soft_dirty)
		flush_by_overlap(clearing);
	if (clearing->needs_flush &&
	    (!bpf->kernel.has_soft_dirty || bpf->backend.options.allow_write_protect))
		return flush_by_refs(clearing);
	return 0;
}

/* A bit that stays set says nothing more, so its page is reported once and then only counted. */
static int clear(struct backend *backend, struct target *target, struct harvest *harvest)
{
	struct bpf *bpf = (struct bpf *)backend;
	struct session *session = target->session;
	struct clearing clearing = { bpf->walker, target, harvest, &bpf->scratch,
				     session->needs_flush };
	uint64_t seen;

	TRY(classify(bpf, target));
	TRY(pageset_combine(&bpf->left_set, &bpf->reading.special, SET_UNION,
			    &bpf->kinds[REGION_HUGETLB]));
	TRY(clear_all(bpf, &clearing));
	TRY(flush(bpf, &clearing));
	harvest->unflushed = session->needs_flush;
	session->needs_flush = clearing.needs_flush;
	seen = pageset_count(&harvest->accessed);
	TRY(pageset_update(&harvest->accessed, SET_DIFFERENCE, &session->stuck));
	harvest->unclearable = seen - pageset_count(&harvest->accessed);
	SWAP(session->stuck, bpf->left_set);
	return 0;
}

const struct backend_type backend_bpf = {
	.name = "bpf",
	.open = open_bpf,
	.close = close_bpf,
	.attach = attach,
	.detach = detach,
	.peek = peek,
	.read = read_tables,
	.clear = clear,
};

#include "capture/bpf/harvest.h"

#include "base/clock.h"
#include "base/random.h"
#include "capture/observation.h"

/* The tables of a sample in which to seek pages for a flush. */
#define ANCHOR_TRIES 4
/* Pages are moved and swapped without a fault, so a check is good for only so many rounds. */
#define CHECK_ROUNDS 16
/* A visit to a CPU preempts what runs there, at about the price of this many interrupts. */
#define VISIT_INTERRUPTS 2
/* In a whole recording. */
#define OVERLAP_RETRIES 24
/* How long a target that shares our CPU is left to touch pages after a clear. */
#define RETOUCH_TIME (5 * MILLISECOND)

int read_slice(struct job *job, uint64_t limit)
{
	struct bpf *bpf = job->bpf;
	struct scope scope = job->slice->scope;

	job->read_start_ns = now_ns();
	reading_clear(&bpf->reading);
	TRY(walker_read_some(bpf->walker, job->target->pagemap, &scope, limit, &bpf->reading));
	job->slice->next = scope.first;
	job->read_everything = !job->slice->scope.first && scope.first == PAGES_END;
	TRY(maps_classify(&job->target->maps, &bpf->reading.accessed, bpf->kinds));
	/* No way of clearing reaches the special pages, such as the zero page. */
	for (size_t i = 0; i < REGION_KINDS; i++)
		TRY(pageset_update(&bpf->kinds[i], SET_DIFFERENCE, &bpf->reading.special));
	return 0;
}

int leave_set(struct job *job, const struct pageset *pages)
{
	return pageset_update(&job->slice->left_set, SET_UNION, pages);
}

static int flush_by_young(struct job *job, const struct pageset *young, const struct pageset *huge)
{
	struct page_range range = { 0 };

	TRY(choose_anchors(&job->clearing, young, huge, false, &range));
	return range.end ? flush_by_range(&job->clearing, range, false) : 0;
}

static int flush_by_tables(struct job *job, uint64_t first, uint64_t end)
{
	struct pageset kinds[REGION_KINDS] = { 0 };
	struct reading tables = { 0 };
	int error = walker_read(job->bpf->walker, job->target->pagemap, first, end, &tables);

	if (!error)
		error = pageset_update(&tables.accessed, SET_DIFFERENCE, &tables.read_only);
	if (!error)
		error = maps_classify(&job->target->maps, &tables.accessed, kinds);
	if (!error)
		error = flush_by_young(job, &kinds[REGION_ANONYMOUS], &tables.huge);
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(kinds[i].v);
	reading_free(&tables);
	return error;
}

/* A sample's pages are far apart, but their neighbours are never cleared, and so are young. */
int flush_by_anchors(struct job *job)
{
	const struct reading *reading = &job->bpf->reading;

	if (!job->slice->scope.sample)
		return flush_by_young(job, &job->bpf->kinds[REGION_ANONYMOUS], &reading->huge);
	for (int i = 0; i < ANCHOR_TRIES && job->clearing.needs_flush && reading->resident.n; i++) {
		size_t word = random_below(&job->session->anchor_seed, reading->resident.n);
		uint64_t page = reading->resident.v[word].index * 64;

		TRY(flush_by_tables(job, page, page + 1));
	}
	return 0;
}

/*
 * Whatever was not in the TLB sets its bit again at its next touch, and can then be an anchor. That
 * takes a wait and a further walk, so it is only for a first clear, whose bits are discarded.
 */
static int flush_by_retouched(struct job *job)
{
	if (!job->clearing.needs_flush || job->bpf->way != &way_cold || !job->slice->took_all ||
	    job->slice->is_paused || !job->target->observation->is_baseline ||
	    !can_advise(&job->clearing, &job->bpf->kernel))
		return 0;
	sleep_until(now_ns() + RETOUCH_TIME);
	return flush_by_tables(job, 0, PAGES_END);
}

/*
 * On a busy host the two threads may not get to run at once. The first round is often cleared
 * whole, which leaves no young page for another way of flushing, so it may try again.
 */
static int insist_on_flush(struct job *job)
{
	struct clearing *clearing = &job->clearing;

	job->session->overlap_failed = !flush_by_overlap(clearing);
	TRY(flush_by_retouched(job));
	while (clearing->needs_flush && job->slice->round == 1 &&
	       job->bpf->overlap_retries++ < OVERLAP_RETRIES)
		job->session->overlap_failed = !flush_by_overlap(clearing);
	return flush_by_retouched(job);
}

/*
 * The flush of clear_refs holds the mmap lock for a whole walk. With soft-dirty tracking it
 * write-protects every page, and it always makes a KVM guest or a device drop its mappings.
 */
static int flush_at_last(struct job *job)
{
	const struct bpf *bpf = job->bpf;
	struct clearing *clearing = &job->clearing;
	bool has_devices = job->target->maps.has_devices;

	if (clearing->needs_flush &&
	    (bpf->kernel.has_soft_dirty || has_devices || bpf->way->clears_any_page))
		TRY(insist_on_flush(job));
	if (clearing->needs_flush && !has_devices &&
	    (!bpf->kernel.has_soft_dirty || bpf->backend.options.allow_write_protect))
		TRY(flush_by_refs(clearing));
	job->slice->is_unflushed = clearing->needs_flush;
	return 0;
}

static void follow_rounds(struct bpf *bpf, uint64_t round)
{
	if (round == bpf->round)
		return;
	bpf->round = round;
	map_clear(&bpf->cleared_shared);
	if (round % CHECK_ROUNDS == 0)
		map_clear(&bpf->checked);
}

int bpf_harvest(struct backend *backend, struct target *target, struct slice *slice)
{
	struct bpf *bpf = (struct bpf *)backend;
	struct session *session = target->session;
	uint64_t visits = bpf->frames.drainer.visits;
	struct job job = { .bpf = bpf,
			   .target = target,
			   .session = session,
			   .slice = slice,
			   .prices = &backend->prices,
			   .clearing = { bpf->walker, &bpf->frames, target, slice, &bpf->scratch,
					 session->needs_flush } };

	follow_rounds(bpf, slice->round);
	/* A fault can bring back a frame that was freed. */
	if (session->faults != target->stat.faults)
		map_clear(&bpf->checked);
	TRY(bpf->way->harvest(&job));
	slice->resident = &bpf->reading.resident;
	slice->effort.interrupts += bpf->frames.drainer.visits > visits ? VISIT_INTERRUPTS : 0;
	if (slice->next == PAGES_END)
		TRY(flush_at_last(&job));
	session->needs_flush = job.clearing.needs_flush;
	session->faults = target->stat.faults;
	return 0;
}

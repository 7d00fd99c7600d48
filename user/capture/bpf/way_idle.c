/*
 * Clearing through idle-page tracking (the kernel's mm/page_idle.c), which goes by frames. It takes
 * no mmap lock, splits nothing, and leaves reclaim its evidence. Only the few pages of a flush are
 * deactivated.
 */
#include "base/clock.h"
#include "capture/bpf/harvest.h"

/* Reading a page's flags and walking its mappings, as a multiple of MADV_COLD's price. */
#define PAGE_OF_ENTRY 8
/* The slices of a round share this many flushes, and the last has one of its own. */
#define FLUSHES_IN_INTERVAL 8

/* What the slice's entries come to. The lists are in no order. */
struct work {
	struct u64s heads;	   /* the folios to clear */
	struct u64s shared_frames; /* of those that other entries may lead to */
	struct u64s shared_pages;  /* where the target maps those, touched or not */
	struct u64s counted_frames;
	struct shared_folios shared; /* those three, as sets */
	struct pageset unreached;    /* pages that the clear would pass over */
	struct pageset later;	     /* pages that were cleared earlier in this round */
	struct pageset pages, frames;
};

static const char *find_obstacle(const struct kernel_facts *kernel, bool is_forced)
{
	if (!kernel->has_idle_tracking)
		return "this kernel has no idle-page tracking, or " IDLE_BITMAP_PATH
		       " cannot be written";
	return kernel->shows_page_flags ? NULL : PAGE_FLAGS_PATH " cannot be read";
}

/*
 * A file's aliases are found from the mappings. An anonymous folio's are sought only at its own
 * address, which fails after mremap() or KSM, so the kernel's count of them must bear the search
 * out. A lone target cannot have a second entry for an ordinary small page.
 */
static bool needs_counting(const struct bpf *bpf, const struct folio *folio)
{
	return folio->is_anonymous && (bpf->targets.n > 1 || folio->is_merged || folio->pages > 1);
}

static int add_shared(struct work *work, const struct page_entry *entry, const struct folio *folio,
		      bool is_counted)
{
	uint64_t first_page = entry->page - MIN(entry->frame - folio->head, entry->page);

	for (uint64_t i = 0; i < folio->pages; i++) {
		TRY(vec_push(&work->shared_frames, folio->head + i));
		TRY(vec_push(&work->shared_pages, first_page + i));
		if (is_counted)
			TRY(vec_push(&work->counted_frames, folio->head + i));
	}
	return 0;
}

/* Each clear of a shared folio costs every process that has it, so it gets one in a round. */
static int sort_entry(struct job *job, const struct page_entry *entry, const struct folio *folio,
		      struct work *work)
{
	bool is_own =
		folio->is_anonymous && entry->is_writable && folio->pages == entry_pages(entry);

	if (!folio->is_on_lru || folio->is_busy)
		return pageset_add_run(&work->unreached, entry->page, entry_pages(entry));
	if (!is_own && frame_is_in(&job->bpf->cleared_shared, folio->head))
		return pageset_add_run(&work->later, entry->page, entry_pages(entry));
	job->slice->effort.bits++;
	if (work->heads.n && work->heads.v[work->heads.n - 1] == folio->head)
		return 0;
	TRY(vec_push(&work->heads, folio->head));
	return is_own ? 0 : add_shared(work, entry, folio, needs_counting(job->bpf, folio));
}

static int clear_entries(struct job *job, struct work *work)
{
	struct bpf *bpf = job->bpf;
	struct shared_folios *shared = &work->shared;
	int has_aliases;

	TRY(frames_describe(&bpf->frames, job->target, &bpf->entries));
	for (size_t i = 0; i < bpf->entries.n; i++)
		TRY(sort_entry(job, &bpf->entries.v[i], &bpf->frames.folios.v[i], work));
	TRY(pageset_update(&work->unreached, SET_INTERSECTION, &bpf->reading.accessed));
	TRY(leave_set(job, &work->unreached));
	TRY(pageset_update(&bpf->reading.accessed, SET_DIFFERENCE, &work->later));

	TRY(pageset_from_keys(&shared->pages, work->shared_pages.v, work->shared_pages.n));
	TRY(pageset_from_keys(&shared->frames, work->shared_frames.v, work->shared_frames.n));
	TRY(pageset_from_keys(&shared->counted, work->counted_frames.v, work->counted_frames.n));
	TRY(has_aliases = save_aliases(job, shared));
	vec_for_each(frame, &work->shared_frames)
		TRY(frame_add(&bpf->cleared_shared, *frame));
	TRY(pageset_from_keys(&work->frames, work->heads.v, work->heads.n));
	TRY(frames_mark_idle(&bpf->frames, &work->frames));
	if (has_aliases)
		job->slice->blind_ns = now_ns() - job->read_start_ns;
	job->clearing.needs_flush |= work->heads.n > 0;
	return 0;
}

/* Clears the reading's pages, but for those that are held back for the flush. */
static int clear_reading(struct job *job, struct page_range held)
{
	struct bpf *bpf = job->bpf;
	struct work work = { 0 };
	int error = pageset_add_run(&work.frames, held.first, held.end - held.first);

	if (!error)
		error = pageset_combine(&work.pages, &bpf->reading.accessed, SET_DIFFERENCE,
					&work.frames);
	if (!error)
		error = walker_read_entries(bpf->walker, job->target->pagemap, &work.pages,
					    &bpf->entries);
	if (!error)
		error = clear_entries(job, &work);
	free(work.heads.v);
	free(work.shared_frames.v);
	free(work.shared_pages.v);
	free(work.counted_frames.v);
	free(work.shared.frames.v);
	free(work.shared.pages.v);
	free(work.shared.counted.v);
	free(work.unreached.v);
	free(work.later.v);
	free(work.pages.v);
	free(work.frames.v);
	return error;
}

/* Pages that were taken before are reported with the slice that has them. */
static int report_slice(struct job *job)
{
	struct reading *reading = &job->bpf->reading, *taken = &job->session->taken;
	struct slice *slice = job->slice;
	uint64_t bits = count_bits(&reading->accessed, &reading->huge);
	struct reading rest = { 0 };
	int error;

	TRY(add_taken(job->session, (struct scope){ slice->scope.first, slice->next }, reading));
	slice->effort.bits += count_bits(&reading->accessed, &reading->huge) - bits;
	slice->found.resident_pages = reading->resident_pages;
	TRY(reading_merge(&slice->found, reading));
	TRY(leave_set(job, &reading->special));
	error = pageset_add_range(&rest.accessed, &taken->accessed, 0, slice->scope.first);
	if (!error)
		error = pageset_add_range(&rest.accessed, &taken->accessed, slice->next, PAGES_END);
	if (!error)
		error = pageset_add_range(&rest.huge, &taken->huge, 0,
					  slice->scope.first / TABLE_PAGES);
	if (!error)
		error = pageset_add_range(&rest.huge, &taken->huge, slice->next / TABLE_PAGES,
					  PAGES_END);
	SWAP(*taken, rest);
	reading_free(&rest);
	return error;
}

/*
 * A run of touched pages gives a flush that is certain, and that no other page's touch is lost to.
 */
static int hold_back_anchors(struct job *job, struct page_range *held)
{
	struct bpf *bpf = job->bpf;
	struct pageset *young = &bpf->kinds[REGION_ANONYMOUS];

	if (job->slice->scope.sample || !can_advise(&job->clearing, &bpf->kernel))
		return 0;
	TRY(pageset_update(young, SET_DIFFERENCE, &bpf->reading.read_only));
	return choose_anchors(&job->clearing, young, &bpf->reading.huge,
			      !job->session->overlap_failed, held);
}

/* What is left undone at the end of a round is seen to there. */
static int flush(struct job *job, struct page_range held)
{
	struct clearing *clearing = &job->clearing;

	if (held.end) {
		job->slice->effort.bits += held.end - held.first;
		return flush_by_range(clearing, held, true);
	}
	if (clearing->needs_flush && !job->session->overlap_failed)
		job->session->overlap_failed = !flush_by_overlap(clearing);
	/* The neighbours of a sample's pages are still young. */
	if (clearing->needs_flush && job->slice->scope.sample &&
	    can_advise(clearing, &job->bpf->kernel))
		return flush_by_anchors(job);
	return 0;
}

static int harvest(struct job *job)
{
	struct slice *slice = job->slice;
	struct page_range held = { 0 };
	bool flush_is_due;

	TRY(read_slice(job, slice_bit_limit(slice, job->prices->bit * slice->hot_share +
							   PAGE_OF_ENTRY * job->prices->entry)));
	flush_is_due = slice->next == PAGES_END || now_ns() >= job->session->flush_due_ns;
	if (flush_is_due)
		TRY(hold_back_anchors(job, &held));
	TRY(clear_reading(job, held));
	TRY(report_slice(job));
	if (!flush_is_due)
		return 0;
	job->session->flush_due_ns =
		now_ns() + job->bpf->backend.options.interval_ns / FLUSHES_IN_INTERVAL;
	return flush(job, held);
}

const struct clear_way way_idle = {
	.name = "idle",
	.clears_any_page = true,
	.clears_in_others = true,
	.obstacle = find_obstacle,
	.harvest = harvest,
};

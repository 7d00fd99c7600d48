/*
 * MADV_COLD passes over some pages in silence. A bit that is still set just after it is either
 * such a page's or a hot one's, and only what the kernel says of the page can tell them apart.
 */
#include "capture/bpf/harvest.h"
#include "capture/pagemap.h"

/* A page that is shared, as after a fork since our reading, is never writable. */
static int refuse_shared(const struct job *job, struct pageset *refused)
{
	struct pageset suspects = { 0 }, shared = { 0 };
	int error = 0;

	vec_for_each(entry, &job->bpf->entries)
		if (!error && !entry->is_writable)
			error = pageset_add_run(&suspects, entry->page, entry_pages(entry));
	if (!error)
		error = pagemap_select(job->target->pagemap, &suspects, PAGEMAP_EXCLUSIVE, 0,
				       &shared);
	if (!error)
		error = pageset_update(refused, SET_UNION, &shared);
	free(suspects.v);
	free(shared.v);
	return error;
}

/* A huge entry is cleared wherever its page is. */
static void keep_unchecked(struct bpf *bpf, const struct pageset *refused)
{
	size_t kept = 0;

	vec_for_each(entry, &bpf->entries)
		if (!entry->is_huge && !frame_is_in(&bpf->checked, entry->frame) &&
		    !pageset_contains(refused, entry->page))
			bpf->entries.v[kept++] = *entry;
	bpf->entries.n = kept;
}

struct verdicts {
	struct pageset large;	/* in a huge page with small entries, which could not be split */
	struct pageset waiting; /* not on the LRU lists */
	struct pageset sound;
};

static int judge(struct bpf *bpf, struct verdicts *verdicts)
{
	for (size_t i = 0; i < bpf->entries.n; i++) {
		const struct folio *folio = &bpf->frames.folios.v[i];
		struct pageset *verdict = folio->pages > 1    ? &verdicts->large
					  : !folio->is_on_lru ? &verdicts->waiting
							      : &verdicts->sound;

		TRY(pageset_add(verdict, bpf->entries.v[i].page));
		if (verdict == &verdicts->sound)
			TRY(frame_add(&bpf->checked, folio->head));
	}
	return 0;
}

/* A page that is on the LRU lists now may have joined them only after the advice. */
static int advise_again(struct job *job, const struct pageset *pages, struct pageset *refused)
{
	struct bpf *bpf = job->bpf;
	struct pageset failed = { 0 };
	int error;

	if (!bpf->frames.drained && job->session->faults == job->target->stat.faults)
		return 0;
	TRY(cold_exact_ranges(&job->target->maps, pages, &bpf->ranges));
	error = clear_by_cold(&job->clearing, &bpf->ranges, &failed);
	job->slice->effort.bits += bpf->frames.drained ? 0 : pageset_count(pages);
	if (!error)
		error = pageset_update(refused, SET_UNION, &failed);
	free(failed.v);
	return error;
}

int confirm_cold(struct job *job, const struct pageset *pages, struct pageset *refused)
{
	struct bpf *bpf = job->bpf;
	struct verdicts verdicts = { 0 };
	int error;

	TRY(walker_read_entries(bpf->walker, job->target->pagemap, pages, &bpf->entries));
	TRY(refuse_shared(job, refused));
	keep_unchecked(bpf, refused);
	if (!bpf->entries.n || bpf->frames.flags < 0)
		return 0;
	TRY(frames_describe(&bpf->frames, job->target, &bpf->entries));
	error = judge(bpf, &verdicts);
	if (!error)
		error = pageset_update(refused, SET_UNION, &verdicts.large);
	if (!error)
		error = leave_set(job, &verdicts.waiting);
	if (!error)
		error = advise_again(job, &verdicts.sound, refused);
	free(verdicts.large.v);
	free(verdicts.waiting.v);
	free(verdicts.sound.v);
	return error;
}

/* Clearing through /proc/PID/clear_refs, which takes every page at once, or all of the files'. */
#include "capture/bpf/harvest.h"

/* clear_refs walks the tables twice, the second time to flush, and we read them once more. */
double refs_price(const struct job *job, double entries)
{
	return 2.25 * entries * job->prices->lock;
}

/* Returns whether the credit covers a clear_refs over so many entries; if not, the slice waits. */
static bool can_afford(struct job *job, uint64_t entries, double bits)
{
	struct slice *slice = job->slice;
	double cost = refs_price(job, (double)entries) + bits * job->prices->bit;

	if (cost <= (double)slice->credit_ns)
		return true;
	slice->wanted_ns = (uint64_t)cost + 1;
	slice->next = slice->scope.first;
	return false;
}

int clear_everything(struct job *job, bool is_needed)
{
	struct bpf *bpf = job->bpf;
	struct slice *slice = job->slice;
	const struct reading *all = &bpf->reading;

	if (slice->credit_ns != UNLIMITED && (!job->read_everything || slice->scope.sample)) {
		TRY(read_refs_scope(&job->clearing, REFS_ALL));
		all = &bpf->scratch;
	}
	if (!can_afford(job, all->entries,
			(double)count_bits(&all->accessed, &all->huge) * slice->hot_share))
		return 0;
	TRY(walker_read_some(bpf->walker, job->target->pagemap,
			     &(struct scope){ slice->next, PAGES_END, slice->scope.sample },
			     UNLIMITED, &bpf->reading));
	TRY(reading_merge(&slice->found, &bpf->reading));
	if (job->read_everything && !slice->scope.sample) {
		job->clearing.everything = &bpf->reading;
		job->clearing.everything_ns = job->read_start_ns;
	}
	TRY(clear_by_refs(&job->clearing, REFS_ALL));
	slice->found.resident_pages = bpf->reading.resident_pages;
	slice->whole_pages = is_needed ? pageset_count(&slice->found.accessed) : 0;
	slice->next = PAGES_END;
	slice->took_all = slice->prefers_whole = true;
	TRY(maps_classify(&job->target->maps, &slice->found.accessed, bpf->kinds));
	TRY(leave_set(job, &bpf->kinds[REGION_HUGETLB]));
	return leave_set(job, &slice->found.special);
}

/* Leaves the accessed file pages that are watched in bpf->kinds, and returns all that are set. */
static int find_file_pages(struct job *job, uint64_t *entries, uint64_t *bits)
{
	struct bpf *bpf = job->bpf;
	struct pageset *files = &bpf->kinds[REGION_FILE];
	const struct pageset *sample = job->slice->scope.sample;

	if (job->read_everything && (!sample || !files->n || job->slice->avoids_whole)) {
		*entries = *bits = count_bits(files, &bpf->reading.huge);
		return 0;
	}
	TRY(read_refs_scope(&job->clearing, REFS_FILES));
	*entries = bpf->scratch.entries;
	*bits = count_bits(&bpf->scratch.accessed, &bpf->scratch.huge);
	TRY(pageset_combine(files, &bpf->scratch.accessed, SET_DIFFERENCE, &bpf->scratch.special));
	return sample ? pageset_update(files, SET_INTERSECTION, sample) : 0;
}

int clear_files(struct job *job)
{
	const struct pageset *files = &job->bpf->kinds[REGION_FILE];
	struct slice *slice = job->slice;
	uint64_t entries, bits;

	TRY(find_file_pages(job, &entries, &bits));
	if (files->n && !slice->avoids_whole && !can_afford(job, entries, (double)bits))
		return 0;
	slice->took_files = true;
	slice->whole_pages = pageset_count(files);
	TRY(pageset_update(&slice->found.accessed, SET_UNION, files));
	if (slice->avoids_whole || !files->n)
		return leave_set(job, files);
	TRY(clear_by_refs(&job->clearing, REFS_FILES));
	return leave_set(job, &slice->found.special);
}

static int leave_everything(struct job *job)
{
	const struct reading *reading = &job->bpf->reading;

	job->slice->found.resident_pages = reading->resident_pages;
	job->slice->whole_pages = pageset_count(&reading->accessed);
	TRY(reading_merge(&job->slice->found, reading));
	return leave_set(job, &reading->accessed);
}

static int harvest(struct job *job)
{
	TRY(read_slice(job, UNLIMITED));
	return job->slice->avoids_whole ? leave_everything(job) : clear_everything(job, true);
}

const struct clear_way way_refs = { .name = "refs", .harvest = harvest };

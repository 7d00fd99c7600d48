#include "capture/bpf/harvest.h"

#include "base/clock.h"
#include "base/random.h"

#include <math.h>

/* The tables of a sample in which to seek pages for a flush. */
#define ANCHOR_TRIES 4
/* A drain waits for an RCU grace period, and then queues work on the target's CPU. */
#define DRAIN_INTERRUPTS 2
#define DRAIN_PERIOD (100 * MILLISECOND)

/* What every step of one slice needs. */
struct job {
	struct bpf *bpf;
	struct target *target;
	struct session *session;
	struct slice *slice;
	const struct prices *prices;
	struct clearing clearing;
	bool read_everything; /* of the sample, if there is one */
	uint64_t read_start_ns;
	struct way_costs costs;
};

const char *bpf_cold_obstacle(const struct backend *backend)
{
	const struct kernel_facts *kernel = &((const struct bpf *)backend)->kernel;

	if (backend->options.clear == CLEAR_REFS)
		return "--clear refs clears every page at once";
	if (!kernel->can_advise || !kernel->can_drain)
		return "without CAP_SYS_NICE and move_pages, eBPF clears every page at once";
	if (kernel->has_small_thp && backend->options.clear != CLEAR_COLD)
		return "with small transparent huge pages on, eBPF clears every page at once";
	return NULL;
}

static bool is_forced_cold(const struct job *job)
{
	return job->bpf->backend.options.clear == CLEAR_COLD;
}

/* process_madvise() goes through the main thread. */
static bool can_use_cold(const struct job *job)
{
	return !bpf_cold_obstacle(&job->bpf->backend) && job->target->thread == job->target->pid;
}

static double range_price(const struct job *job)
{
	return job->prices->range + job->prices->interrupt * job->target->activity.busy_cpus;
}

/* No way of clearing reaches the special pages, such as the zero page, so they are of no kind. */
static int classify(struct job *job)
{
	struct bpf *bpf = job->bpf;
	uint64_t sorted = pageset_count(&bpf->reading.special);

	TRY(maps_classify(&job->target->maps, &bpf->reading.accessed, bpf->kinds));
	for (size_t i = 0; i < REGION_KINDS; i++) {
		TRY(pageset_update(&bpf->kinds[i], SET_DIFFERENCE, &bpf->reading.special));
		sorted += pageset_count(&bpf->kinds[i]);
	}
	/* A page outside every mapping shows that they are out of date. */
	if (sorted < pageset_count(&bpf->reading.accessed))
		job->target->maps_ns = 0;
	TRY(pageset_copy(&bpf->stubborn, &bpf->kinds[REGION_LOCKED]));
	if (can_use_cold(job))
		return separate_shared(job->target, &bpf->reading, &bpf->kinds[REGION_ANONYMOUS],
				       &bpf->stubborn);
	TRY(pageset_update(&bpf->stubborn, SET_UNION, &bpf->kinds[REGION_ANONYMOUS]));
	bpf->kinds[REGION_ANONYMOUS].n = 0;
	return 0;
}

/* A slice of everything is read to its end whatever its allowance, so as to weigh clear_refs. */
static int read_slice(struct job *job)
{
	struct slice *slice = job->slice;
	struct scope scope = slice->scope;
	double bit_ns = job->prices->bit * slice->hot_share + job->prices->entry +
			(scope.sample ? range_price(job) : 0);

	job->read_everything = !scope.first && scope.end == PAGES_END;
	job->read_start_ns = now_ns();
	reading_clear(&job->bpf->reading);
	TRY(walker_read_some(job->bpf->walker, job->target->pagemap, &scope,
			     job->read_everything ? UNLIMITED : slice_bit_limit(slice, bit_ns),
			     &job->bpf->reading));
	slice->next = scope.first;
	return classify(job);
}

static int list_ranges(struct job *job, enum way way, const struct pageset *pages)
{
	struct bpf *bpf = job->bpf;

	if (way == WAY_EXACT)
		return cold_exact_ranges(&job->target->maps, pages, &bpf->ranges);
	return cold_joined_ranges(&job->target->maps, pages, &bpf->reading.resident,
				  (uint64_t)(range_price(job) / job->prices->entry), &bpf->ranges);
}

/* clear_refs walks the tables twice, the second time to flush, and we read them once more. */
static double refs_price(const struct job *job, double entries)
{
	return 2.25 * entries * job->prices->lock;
}

/* Joining the ranges of a sample would clear the pages between them, which is what it is to avoid.
 */
static int estimate_costs(struct job *job)
{
	const struct reading *reading = &job->bpf->reading;
	const struct pageset *pages = &job->bpf->kinds[REGION_ANONYMOUS];
	const struct prices *prices = job->prices;
	double bits = (double)count_bits(pages, &reading->huge),
	       count = (double)pageset_count(pages);
	double one_in = job->slice->scope.sample ? (double)job->target->sample.rule.one_in : 1;
	double runs = job->slice->scope.sample ? bits : (double)pageset_count_runs(pages);
	double in_base_pages = ratio(bits - (double)pageset_count(&reading->huge), count);
	struct way_costs *costs = &job->costs;

	*costs = (struct way_costs){ .exact = runs * range_price(job) + bits * prices->entry,
				     .joined = INFINITY,
				     .refs = refs_price(job, (double)reading->entries * one_in),
				     .bits = bits * prices->bit * job->slice->hot_share };
	costs->unsampled_bits = costs->bits * (one_in - 1) * (in_base_pages > 0);
	if (job->slice->scope.sample || is_forced_cold(job))
		return 0;
	/* Tables that are nearly empty take it about as long as they took us. */
	costs->refs += 2 * (double)(now_ns() - job->read_start_ns);
	TRY(list_ranges(job, WAY_JOINED, pages));
	costs->joined =
		(double)job->bpf->ranges.n * range_price(job) - (count - bits) * prices->entry;
	vec_for_each(range, &job->bpf->ranges)
		costs->joined += (double)range->weight * prices->entry;
	return 0;
}

static bool needs_refs(const struct job *job)
{
	if (is_forced_cold(job) && can_use_cold(job))
		return false;
	return job->bpf->stubborn.n || job->session->was_refused ||
	       (!can_use_cold(job) && job->bpf->reading.accessed.n);
}

static enum way pick_way(const struct job *job)
{
	uint64_t interval_ns = job->bpf->backend.options.interval_ns;

	if (!job->slice->avoids_whole && needs_refs(job))
		return WAY_REFS;
	if (job->slice->avoids_whole || !job->read_everything || is_forced_cold(job))
		return choose_cold_way(&job->costs, interval_ns);
	return choose_way(&job->costs, interval_ns);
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

static int leave_set(struct job *job, const struct pageset *pages)
{
	return pageset_update(&job->slice->left_set, SET_UNION, pages);
}

static int clear_everything(struct job *job)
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
	slice->whole_pages = needs_refs(job) ? pageset_count(&slice->found.accessed) : 0;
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

static int clear_files(struct job *job)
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

/* Ends the slice at the table where its allowance runs out. */
static void cut_to_allowance(struct job *job, enum way way)
{
	struct bpf *bpf = job->bpf;
	const struct pageset *pages = &bpf->kinds[REGION_ANONYMOUS];
	double cost = (way == WAY_EXACT ? job->costs.exact : job->costs.joined) + job->costs.bits;
	double share = ratio((double)job->slice->allowance_ns, cost),
	       left = share * (double)pageset_count(pages);
	size_t i = 0;

	if (!pages->n || share >= 1)
		return;
	while (i + 1 < pages->n && (left -= __builtin_popcountll(pages->v[i].bits)) > 0)
		i++;
	if (pages->v[i].index / TABLE_BITMAP_WORDS ==
	    pages->v[pages->n - 1].index / TABLE_BITMAP_WORDS)
		return;
	job->slice->next = (pages->v[i].index / TABLE_BITMAP_WORDS + 1) * TABLE_PAGES;
	for (size_t kind = 0; kind < REGION_KINDS; kind++)
		pageset_truncate(&bpf->kinds[kind], job->slice->next);
	pageset_truncate(&bpf->stubborn, job->slice->next);
	pageset_truncate(&bpf->reading.accessed, job->slice->next);
	pageset_truncate(&bpf->reading.special, job->slice->next);
}

/*
 * MADV_COLD skips a page that still waits in some CPU's batch for its place on the
 * LRU lists. A drain concerns the whole host, so not every slice gets its own.
 */
static void drain_new_pages(struct job *job)
{
	struct session *session = job->session;

	if (session->drained_at == job->target->stat.faults + 1 || now_ns() < session->drain_due_ns)
		return;
	kernel_drain_lru();
	job->slice->effort.interrupts += DRAIN_INTERRUPTS;
	session->drained_at = job->target->stat.faults + 1;
	session->drain_due_ns = now_ns() + DRAIN_PERIOD;
}

static int flush_by_table(struct job *job, uint64_t page)
{
	struct pageset kinds[REGION_KINDS] = { 0 };
	struct reading table = { 0 };
	int error = walker_read(job->bpf->walker, job->target->pagemap, page, page + 1, &table);

	if (!error)
		error = pageset_update(&table.accessed, SET_DIFFERENCE, &table.read_only);
	if (!error)
		error = maps_classify(&job->target->maps, &table.accessed, kinds);
	if (!error)
		error = flush_by_cold(&job->clearing, &kinds[REGION_ANONYMOUS], &table.huge);
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(kinds[i].v);
	reading_free(&table);
	return error;
}

/* A sample's pages are far apart, but their neighbours are never cleared, and so are young. */
static int flush_by_anchors(struct job *job)
{
	const struct reading *reading = &job->bpf->reading;

	if (!job->slice->scope.sample)
		return flush_by_cold(&job->clearing, &job->bpf->kinds[REGION_ANONYMOUS],
				     &reading->huge);
	for (int i = 0; i < ANCHOR_TRIES && job->clearing.needs_flush && reading->resident.n; i++) {
		size_t word = random_below(&job->session->anchor_seed, reading->resident.n);

		TRY(flush_by_table(job, reading->resident.v[word].index * 64));
	}
	return 0;
}

/* MADV_COLD would split a huge page of which it got only the sampled part. */
static int widen_to_huge_pages(struct pageset *pages, const struct pageset *huge)
{
	struct pageset whole = { 0 };
	int error = 0;

	for (size_t i = 0; huge->n && !error && i < pages->n; i++) {
		uint64_t table = pages->v[i].index / TABLE_BITMAP_WORDS;

		if (pageset_contains(huge, table))
			error = table_add_huge(&whole, table * TABLE_PAGES, TABLE_PAGES);
	}
	if (!error)
		error = pageset_update(pages, SET_UNION, &whole);
	free(whole.v);
	return error;
}

/* After a refusal the slice is done again, and then takes clear_refs. */
static int advise_cold(struct job *job, enum way way)
{
	struct bpf *bpf = job->bpf;
	struct slice *slice = job->slice;
	struct pageset *pages = &bpf->kinds[REGION_ANONYMOUS], refused = { 0 };
	int error;

	if (slice->scope.sample)
		TRY(widen_to_huge_pages(pages, &bpf->reading.huge));
	TRY(list_ranges(job, way, pages));
	error = clear_by_cold(&job->clearing, &bpf->ranges, &refused);
	if (way == WAY_JOINED)
		slice->blind_ns = MAX(slice->blind_ns, now_ns() - job->read_start_ns);
	slice->effort.bits += count_bits(pages, &bpf->reading.huge);
	if (!error)
		error = pageset_update(&refused, SET_INTERSECTION, &bpf->reading.accessed);
	slice->effort.bits -= MIN(slice->effort.bits, count_bits(&refused, &bpf->reading.huge));
	if (!error && refused.n && (is_forced_cold(job) || slice->avoids_whole))
		error = pageset_update(&bpf->stubborn, SET_UNION, &refused);
	else if (refused.n)
		job->session->was_refused = true;
	free(refused.v);
	return error;
}

static int clear_slice(struct job *job, enum way way)
{
	struct bpf *bpf = job->bpf;
	struct slice *slice = job->slice;
	uint64_t read_until = slice->next;

	/* File pages are harvested all together, at the start of the round. */
	TRY(pageset_update(&bpf->reading.accessed, SET_DIFFERENCE, &bpf->kinds[REGION_FILE]));
	if (!slice->scope.first)
		TRY(clear_files(job));
	if (slice->wanted_ns)
		return 0;
	cut_to_allowance(job, way);
	TRY(reading_merge(&slice->found, &bpf->reading));
	if (bpf->kinds[REGION_ANONYMOUS].n)
		drain_new_pages(job);
	if (job->clearing.needs_flush && can_use_cold(job))
		TRY(flush_by_anchors(job));
	TRY(advise_cold(job, way));
	if (job->session->was_refused && !slice->avoids_whole) {
		slice->next = slice->scope.first;
		return 0;
	}
	slice->found.resident_pages =
		slice->next == read_until
			? bpf->reading.resident_pages
			: pageset_count_range(&bpf->reading.resident, 0, slice->next);
	if (bpf->stubborn.n && !is_forced_cold(job))
		slice->whole_pages = pageset_count(&slice->found.accessed);
	TRY(leave_set(job, &bpf->stubborn));
	TRY(leave_set(job, &bpf->kinds[REGION_KERNEL]));
	TRY(leave_set(job, &bpf->kinds[REGION_HUGETLB]));
	return leave_set(job, &bpf->reading.special);
}

/* Adds the part of the reading's costs that the slice came to. */
static void add_round_costs(struct job *job)
{
	struct way_costs *sum = &job->session->round_costs;
	double share = ratio((double)job->slice->found.resident_pages,
			     (double)job->bpf->reading.resident_pages);

	if (share <= 0)
		return;
	sum->exact += share * job->costs.exact;
	sum->joined += share * job->costs.joined;
	sum->refs += share * job->costs.refs;
	sum->bits += share * job->costs.bits;
	sum->unsampled_bits += share * job->costs.unsampled_bits;
}

/* With soft-dirty tracking, the flush of clear_refs write-protects every page. */
static int end_round(struct job *job)
{
	const struct bpf *bpf = job->bpf;
	struct clearing *clearing = &job->clearing;

	if (clearing->needs_flush && bpf->kernel.has_soft_dirty)
		flush_by_overlap(clearing);
	if (clearing->needs_flush &&
	    (!bpf->kernel.has_soft_dirty || bpf->backend.options.allow_write_protect))
		TRY(flush_by_refs(clearing));
	job->slice->is_unflushed = clearing->needs_flush;
	job->slice->prefers_whole |=
		!is_forced_cold(job) && choose_way(&job->session->round_costs,
						   bpf->backend.options.interval_ns) == WAY_REFS;
	job->session->round_costs = (struct way_costs){ 0 };
	job->session->was_refused = false;
	job->session->drain_due_ns = 0;
	return 0;
}

int bpf_harvest(struct backend *backend, struct target *target, struct slice *slice)
{
	struct bpf *bpf = (struct bpf *)backend;
	struct session *session = target->session;
	struct job job = { .bpf = bpf,
			   .target = target,
			   .session = session,
			   .slice = slice,
			   .prices = &backend->prices,
			   .clearing = { bpf->walker, target, slice, &bpf->scratch,
					 session->needs_flush } };
	enum way way;

	TRY(read_slice(&job));
	TRY(estimate_costs(&job));
	way = pick_way(&job);
	TRY(way == WAY_REFS ? clear_everything(&job) : clear_slice(&job, way));
	slice->resident = &bpf->reading.resident;
	add_round_costs(&job);
	if (slice->next == PAGES_END)
		TRY(end_round(&job));
	session->needs_flush = job.clearing.needs_flush;
	return 0;
}

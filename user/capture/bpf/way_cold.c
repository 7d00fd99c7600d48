/*
 * Clearing private anonymous pages with MADV_COLD, and files' with clear_refs. Unless it is forced,
 * it leaves everything to clear_refs where some page needs that, or it is much the cheaper.
 */
#include "base/clock.h"
#include "capture/bpf/harvest.h"

#include <math.h>

static const char *find_obstacle(const struct kernel_facts *kernel, bool is_forced)
{
	if (!kernel->can_advise)
		return "MADV_COLD needs CAP_SYS_NICE";
	if (is_forced)
		return NULL;
	if (!kernel->shows_page_flags)
		return "MADV_COLD cannot be checked, as " PAGE_FLAGS_PATH " cannot be read";
	return kernel->has_small_thp ? "MADV_COLD would split the small transparent huge pages"
				     : NULL;
}

static double range_price(const struct job *job)
{
	return job->prices->range + job->prices->interrupt * job->target->activity.busy_cpus;
}

/* A page outside every mapping shows that they are out of date, and cannot be advised. */
static int leave_unmapped(struct job *job)
{
	struct bpf *bpf = job->bpf;
	uint64_t sorted = pageset_count(&bpf->reading.special);
	struct pageset *unmapped = &bpf->kinds[REGION_KERNEL];

	for (size_t i = 0; i < REGION_KINDS; i++)
		sorted += pageset_count(&bpf->kinds[i]);
	if (sorted >= pageset_count(&bpf->reading.accessed))
		return 0;
	job->target->maps_ns = 0;
	TRY(pageset_copy(unmapped, &bpf->reading.accessed));
	for (size_t i = 0; i < REGION_KINDS; i++)
		if (i != REGION_KERNEL)
			TRY(pageset_update(unmapped, SET_DIFFERENCE, &bpf->kinds[i]));
	return 0;
}

/* A slice of everything is read to its end whatever its allowance, so as to weigh clear_refs. */
static int read_and_sort(struct job *job)
{
	struct bpf *bpf = job->bpf;
	const struct slice *slice = job->slice;
	double bit_ns = job->prices->bit * slice->hot_share + job->prices->entry +
			(slice->scope.sample ? range_price(job) : 0);
	bool is_everything = !slice->scope.first && slice->scope.end == PAGES_END;

	TRY(read_slice(job, is_everything ? UNLIMITED : slice_bit_limit(slice, bit_ns)));
	TRY(leave_unmapped(job));
	TRY(pageset_copy(&bpf->stubborn, &bpf->kinds[REGION_LOCKED]));
	return separate_shared(job->target, &bpf->reading, &bpf->kinds[REGION_ANONYMOUS],
			       &bpf->stubborn);
}

static int list_ranges(struct job *job, enum way way, const struct pageset *pages)
{
	struct bpf *bpf = job->bpf;

	if (way == WAY_EXACT)
		return cold_exact_ranges(&job->target->maps, pages, &bpf->ranges);
	return cold_joined_ranges(&job->target->maps, pages, &bpf->reading.resident,
				  (uint64_t)(range_price(job) / job->prices->entry), &bpf->ranges);
}

/*
 * Joining the ranges of a sample would clear the pages between them, which is what it is to avoid.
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
	if (job->slice->scope.sample || job->bpf->is_forced)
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
	return !job->bpf->is_forced && (job->bpf->stubborn.n || job->session->was_refused);
}

static enum way pick_way(const struct job *job)
{
	uint64_t interval_ns = job->bpf->backend.options.interval_ns;

	if (!job->slice->avoids_whole && needs_refs(job))
		return WAY_REFS;
	if (job->slice->avoids_whole || !job->read_everything || job->bpf->is_forced)
		return choose_cold_way(&job->costs, interval_ns);
	if (job->slice->allowance_ns == UNLIMITED && !job->slice->scope.sample &&
	    job->costs.bits > SPREAD_UP_TO * (double)interval_ns)
		return choose_unspread_way(&job->costs, interval_ns);
	return choose_way(&job->costs, interval_ns);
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
		error = confirm_cold(job, pages, &refused);
	if (!error)
		error = pageset_update(&refused, SET_INTERSECTION, &bpf->reading.accessed);
	slice->effort.bits -= MIN(slice->effort.bits, count_bits(&refused, &bpf->reading.huge));
	if (!error && refused.n && (job->bpf->is_forced || slice->avoids_whole))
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
	if (job->clearing.needs_flush)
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
	if (bpf->stubborn.n && !job->bpf->is_forced)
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

static void end_round(struct job *job)
{
	struct session *session = job->session;

	job->slice->prefers_whole |= !job->bpf->is_forced &&
				     choose_way(&session->round_costs,
						job->bpf->backend.options.interval_ns) == WAY_REFS;
	session->round_costs = (struct way_costs){ 0 };
	session->was_refused = false;
}

static int harvest(struct job *job)
{
	enum way way;

	if (!can_advise(&job->clearing, &job->bpf->kernel))
		return way_refs.harvest(job);
	TRY(read_and_sort(job));
	TRY(estimate_costs(job));
	way = pick_way(job);
	TRY(way == WAY_REFS ? clear_everything(job, needs_refs(job)) : clear_slice(job, way));
	add_round_costs(job);
	if (job->slice->next == PAGES_END)
		end_round(job);
	return 0;
}

const struct clear_way way_cold = { .name = "cold", .obstacle = find_obstacle, .harvest = harvest };

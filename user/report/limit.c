#include "report/limit.h"

#include "base/json.h"
#include "base/units.h"
#include "report/headroom.h"
#include "trace/sample.h"

#include <math.h>

/* Memory that the trace cannot see is worth a warning from this share of the limit up. */
#define WORTH_WARNING 0.1

#define add_warning(report, ...) \
	json_array_insert_new(json_object_get(report, "warnings"), 0, json_sprintf(__VA_ARGS__))

/* Sizes are pages of the whole memory. */
struct limit {
	double rate;	    /* the refaults a second that are allowed */
	double peak;	    /* the most that was resident */
	double unevictable; /* the most anonymous and shared memory, which only swap can take */
	double files;	    /* the pages of mapped files that can refault */
	double needed;	    /* the least memory that meets the rate, if any page can leave */
	double late_rate;   /* first touches of old pages a second, near the end */
	bool is_too_short;
};

static struct label show_pages(double pages)
{
	return show_bytes(pages * DEFAULT_PAGE_SIZE);
}

/* A sampled size is raised by its margin, as too low a limit does more harm than too high a one. */
static double scale_up(const struct provenance *trace, uint64_t pages)
{
	return (double)(pages * trace->header.sample) +
	       sample_margin(trace->header.sample, (double)pages);
}

/* The least of the sizes from limit_plan() at which the model of Linux meets the rate. */
static double allow_for_linux(const struct limit_inputs *inputs, const struct limit *limit)
{
	const struct simulation *first_pass = inputs->first_pass, *model = inputs->model;
	double old_pages = (double)(inputs->page_index->old_pages * first_pass->scale),
	       needed = limit->peak;
	double refaults =
		limit->rate * (double)totals_observed_ns(&first_pass->trace.totals) / SECOND;

	vec_for_each(result, &model->results) {
		double size = (double)result->setting.size;

		if (result->policy == &policy_linux &&
		    (double)subtract_or_zero(result->outcome.faults, model->pages) +
				    MAX(old_pages - size, 0) <=
			    refaults)
			needed = MIN(needed, size);
	}
	return needed;
}

static struct limit compute_limit(const struct limit_inputs *inputs)
{
	const struct simulation *simulation = inputs->first_pass;
	const struct page_index *page_index = inputs->page_index;
	double rate = inputs->rates->n ? inputs->rates->v[0] : LIMIT_FAULT_RATE;
	const struct provenance *trace = &simulation->trace;
	const struct trace_totals *totals = &trace->totals;
	double seconds = (double)totals_observed_ns(totals) / SECOND,
	       one_in = (double)trace->header.sample;
	struct limit limit = { .rate = rate,
			       .peak = scale_up(trace, totals->peak_resident),
			       .unevictable = scale_up(trace, totals->peak_unevictable),
			       .files = scale_up(trace, totals->peak_by_kind[PAGETRAIL_FILE]),
			       .late_rate = ratio((double)page_index->late_old_pages * one_in,
						  seconds * LATE_SHARE) };

	limit.needed = MIN(curves_safe_size(simulation, rate * seconds, page_index->old_pages),
			   limit.peak);
	limit.is_too_short = totals->snapshots < SNAPSHOTS_ENOUGH || totals->peak_unreached ||
			     limit.late_rate > rate;
	if (limit.is_too_short)
		limit.needed = limit.peak;
	else if (!header_is_thinned(&trace->header))
		limit.files = MIN(limit.files, scale_up(trace, page_index->reused_file_pages));
	return limit;
}

static json_t *json_limit(const struct provenance *trace, double pages)
{
	return json_count(limit_with_headroom(pages) + trace->totals.peak_counters.kernel);
}

static json_t *describe_limit(const struct provenance *trace, const struct limit *limit)
{
	double without_swap =
		MIN(limit->unevictable + MIN(limit->needed, limit->files), limit->peak);
	const struct pagetrail_counters *counters = &trace->totals.peak_counters;
	/* The resident pages omit what is in swap, and shared memory that nothing maps. */
	uint64_t elsewhere = counters->swapped +
			     subtract_or_zero(counters->shared,
					      trace->totals.peak_by_kind[PAGETRAIL_SHARED_MEMORY] *
						      trace->header.sample);
	const struct json_member members[] = {
		{ "with_swap", json_limit(trace, limit->needed) },
		{ "without_swap",
		  json_limit(trace, MAX(without_swap, limit->needed) + (double)elsewhere) },
		{ "fault_rate", json_real(limit->rate) },
		{ "host_has_swap",
		  json_boolean(trace->totals.peak_counters.flags & PAGETRAIL_HAS_SWAP) },
		{ "too_short", json_boolean(limit->is_too_short) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

/* Without a cgroup's count, the cache is at most the open files, and at most what was read. */
static uint64_t unseen_cache(const struct trace_totals *totals)
{
	const struct pagetrail_counters *counters = &totals->peak_counters;

	return counters->flags & PAGETRAIL_OF_CGROUP ? counters->unmapped_cache
						     : MIN(counters->open_files, counters->read);
}

static json_t *describe_memory(const struct provenance *trace)
{
	const struct trace_totals *totals = &trace->totals;
	bool of_cgroup = totals->peak_counters.flags & PAGETRAIL_OF_CGROUP;
	uint64_t one_in = trace->header.sample;
	const struct json_member members[] = {
		{ "anonymous_pages",
		  json_count(totals->peak_by_kind[PAGETRAIL_ANONYMOUS] * one_in) },
		{ "shared_pages",
		  json_count(totals->peak_by_kind[PAGETRAIL_SHARED_MEMORY] * one_in) },
		{ "file_pages", json_count(totals->peak_by_kind[PAGETRAIL_FILE] * one_in) },
		{ "kernel_pages", json_count(totals->peak_counters.kernel) },
		{ "swapped_pages", json_count(totals->peak_counters.swapped) },
		{ "unseen_cache_pages", json_count(unseen_cache(totals)) },
		{ "read_pages", json_count(totals->peak_counters.read) },
		{ "kernel_refaults",
		  of_cgroup ? json_count(totals->peak_counters.refaults) : json_null() },
		{ "counters_of", json_string(of_cgroup ? "cgroup" : "processes") },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

/* A short span reads only a part of the files, so their size decides whether to warn. */
static void warn_of_cache(const struct trace_totals *totals, const struct limit *limit,
			  json_t *report)
{
	const struct pagetrail_counters *counters = &totals->peak_counters;
	uint64_t most = counters->flags & PAGETRAIL_OF_CGROUP ? counters->unmapped_cache
							      : counters->open_files;
	char longer[128] = "";

	if (!counters->open_files || counters->read <= HEADROOM_PAGES ||
	    (double)most <= MAX(WORTH_WARNING * limit->needed, HEADROOM_PAGES))
		return;
	if (most > unseen_cache(totals))
		snprintf(longer, sizeof(longer),
			 ", and over a longer time up to the %s of its open files",
			 show_pages((double)most).text);
	add_warning(report,
		    "the target reads files through read(), into page cache that no page table "
		    "shows; the limit leaves that out, so add up to %s for it%s",
		    show_pages((double)unseen_cache(totals)).text, longer);
}

/* The last one added is shown first. */
static void add_warnings(const struct provenance *trace, const struct limit *limit, json_t *report)
{
	const struct trace_totals *totals = &trace->totals;

	if (limit->late_rate > limit->rate && limit->peak > 0)
		add_warning(report,
			    "the recording is too short to judge: near its end it still met %s "
			    "pages a second that were resident but had not been touched, so the "
			    "limit is all that was resident; record for longer",
			    show_count((uint64_t)ceil(limit->late_rate)).text);
	else if (limit->is_too_short)
		json_array_append_new(
			json_object_get(report, "warnings"),
			json_string("there are too few snapshots to judge what could leave memory, "
				    "so the limit is all that was resident"));
	warn_of_cache(totals, limit, report);
}

static bool has_limit(const struct provenance *trace)
{
	return trace->header.counts_once && trace->header.has_residency &&
	       trace->totals.peak_resident;
}

/* Linux refaults more than LRU where memory is nearly enough, so it is tried at larger sizes. */
int limit_plan(const struct limit_inputs *inputs)
{
	static const double steps[] = { 1, 1.02, 1.04, 1.07, 1.1, 1.15, 1.2, 1.3, 1.5, 2 };
	struct limit limit;

	if (!has_limit(&inputs->first_pass->trace))
		return 0;
	limit = compute_limit(inputs);
	for (size_t i = 0; i < ARRAY_SIZE(steps) && steps[i] * limit.needed < limit.peak; i++)
		TRY(simulation_add(inputs->model, &policy_linux,
				   (struct setting){ .size = (uint64_t)ceil(
							     steps[i] * MAX(limit.needed, 1)) }));
	return 0;
}

int limit_describe(const struct limit_inputs *inputs, json_t *report)
{
	const struct provenance *trace = &inputs->first_pass->trace;
	struct limit limit;

	if (!has_limit(trace)) {
		TRY(json_put(report, "limit", json_null()));
		return json_put(report, "memory", json_null());
	}
	limit = compute_limit(inputs);
	limit.needed = allow_for_linux(inputs, &limit);
	add_warnings(trace, &limit, report);
	TRY(json_put(report, "limit", describe_limit(trace, &limit)));
	return json_put(report, "memory", describe_memory(trace));
}

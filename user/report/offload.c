#include "report/offload.h"

#include "base/json.h"
#include "base/units.h"
#include "trace/count_once.h"

#include <math.h>

#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
/* An age is marked if it faults back under this share of its working set in a minute. */
#define REFAULT_GOAL 0.002

#define add_note(notes, ...) json_array_append_new(notes, json_sprintf(__VA_ARGS__))

static const uint64_t ages_ns[] = {
	SECOND, 2 * SECOND, 5 * SECOND, 10 * SECOND, 30 * SECOND,
	MINUTE, 2 * MINUTE, 5 * MINUTE, 10 * MINUTE, 30 * MINUTE,
	HOUR,	2 * HOUR,   6 * HOUR,	12 * HOUR,   24 * HOUR,
};

_Static_assert(ARRAY_SIZE(ages_ns) <= IDLE_AGES_MAX, "cohorts keep only so many ages");

static bool has_ages(const struct trace_header *header)
{
	return header->has_snapshots && header->has_time && !header_is_thinned(header);
}

void offload_start(struct offload *offload, struct source *source)
{
	offload->idle.cohorts.ages_ns = ages_ns;
	offload->idle.cohorts.age_count = ARRAY_SIZE(ages_ns);
	offload->knows_pages =
		has_ages(&source->header) && count_once_keep_ages(source, &offload->idle);
}

int offload_add(struct offload *offload, const struct trace_header *header,
		const struct pagetrail_batch *batch)
{
	return offload->knows_pages || !has_ages(header)
		       ? 0
		       : idle_follow_touches(&offload->idle, header, batch);
}

/* A few short intervals among stretched ones say little about an age that is shorter than most. */
static bool is_resolved(const struct provenance *trace, uint64_t age_ns)
{
	return totals_observed_ns(&trace->totals) / MAX(trace->totals.snapshots, 1) <=
	       age_ns + age_ns / 2;
}

static double refault_share(const struct idle_totals *totals)
{
	double refaults = (double)(totals->refaults[0] + totals->refaults[1]);

	return refaults * (double)MINUTE / MAX(totals->working_page_ns, (double)totals->judged_ns);
}

/* Refaults are no share of an empty working set. */
static json_t *json_share(const struct idle_totals *totals)
{
	double share = refault_share(totals);

	return share > 0 && totals->working_page_ns < (double)totals->judged_ns ? json_null()
										: json_real(share);
}

static double refaults_margin(const struct idle_totals *totals, uint64_t one_in)
{
	double estimates[SAMPLE_PARTS];

	for (size_t i = 0; i < SAMPLE_PARTS; i++)
		estimates[i] = (double)totals->parts[i] * SAMPLE_PARTS * (double)one_in;
	return sample_parts_margin(one_in, estimates);
}

static json_t *json_margin(uint64_t one_in, double pages)
{
	return one_in > 1 ? json_count(llround(sample_margin(one_in, pages))) : json_null();
}

static json_t *describe_age(const struct offload *offload, uint64_t one_in, size_t index,
			    bool is_marked)
{
	const struct idle_totals *totals = &offload->idle.cohorts.totals[index];
	double scale = (double)one_in / (double)totals->judged_ns;
	double anonymous = totals->idle_page_ns[0] * scale, file = totals->idle_page_ns[1] * scale;
	double anonymous_rate = (double)totals->refaults[0] * scale * (double)MINUTE,
	       file_rate = (double)totals->refaults[1] * scale * (double)MINUTE;
	bool has_kinds = offload->knows_pages;
	const struct json_member members[] = {
		{ "idle_ns", json_count(ages_ns[index]) },
		{ "pages", json_count(llround(anonymous + file)) },
		{ "refaults_per_minute", json_real(anonymous_rate + file_rate) },
		{ "anonymous_pages", has_kinds ? json_count(llround(anonymous)) : json_null() },
		{ "file_pages", has_kinds ? json_count(llround(file)) : json_null() },
		{ "anonymous_refaults_per_minute",
		  has_kinds ? json_real(anonymous_rate) : json_null() },
		{ "file_refaults_per_minute", has_kinds ? json_real(file_rate) : json_null() },
		{ "working_set_pages", json_count(llround(totals->working_page_ns * scale)) },
		{ "refault_share", json_share(totals) },
		{ "judged_ns", json_count(totals->judged_ns) },
		{ "recommended", json_boolean(is_marked) },
		{ "margin_pages", json_margin(one_in, (anonymous + file) / (double)one_in) },
		{ "refaults_margin", one_in > 1
					     ? json_real(refaults_margin(totals, one_in) *
							 (double)MINUTE / (double)totals->judged_ns)
					     : json_null() },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static json_t *describe_bin(const struct offload *offload, uint64_t one_in, uint64_t from_ns,
			    uint64_t to_ns, const uint64_t pages[2])
{
	bool has_kinds = offload->knows_pages;
	const struct json_member members[] = {
		{ "from_ns", json_count(from_ns) },
		{ "to_ns", to_ns ? json_count(to_ns) : json_null() },
		{ "pages", json_count((pages[0] + pages[1]) * one_in) },
		{ "anonymous_pages", has_kinds ? json_count(pages[0] * one_in) : json_null() },
		{ "file_pages", has_kinds ? json_count(pages[1] * one_in) : json_null() },
		{ "margin_pages", json_margin(one_in, (double)(pages[0] + pages[1])) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

/* A launched command has usually ended by the last snapshot. */
static bool has_resident_pages(const struct offload *offload)
{
	return offload->idle.cohorts.last_resident[0] || offload->idle.cohorts.last_resident[1];
}

/* The resident pages at the end, by age. The last bin has no upper bound. */
static int add_distribution(const struct offload *offload, const struct provenance *trace,
			    json_t *bins)
{
	const struct cohorts *cohorts = &offload->idle.cohorts;
	const uint64_t *rest = cohorts->last_resident;
	uint64_t from_ns = 0, one_in = trace->header.sample;

	if (!has_resident_pages(offload))
		return 0;
	for (size_t i = 0; i < cohorts->reached; i++) {
		const uint64_t *older = cohorts->totals[i].last_pages;
		uint64_t pages[2] = { subtract_or_zero(rest[0], older[0]),
				      subtract_or_zero(rest[1], older[1]) };

		if (!is_resolved(trace, ages_ns[i]))
			continue;
		TRY(json_add(bins, describe_bin(offload, one_in, from_ns, ages_ns[i], pages)));
		from_ns = ages_ns[i];
		rest = older;
	}
	return from_ns ? json_add(bins, describe_bin(offload, one_in, from_ns, 0, rest)) : 0;
}

static void explain_absence(const struct provenance *trace, json_t *notes)
{
	if (!trace->header.has_snapshots || !trace->header.has_time)
		return;
	if (header_is_thinned(&trace->header))
		add_note(notes, "The trace is reduced; idle ages need the full trace.");
	else
		add_note(notes, "The recording is too short to judge any idle age: it must run on "
				"after an age of at least a second and one interval.");
}

static void explain_mark(const json_t *marked, json_t *notes)
{
	double room = REFAULT_GOAL * real_in(marked, "working_set_pages") -
		      real_in(marked, "refaults_per_minute");

	if (!marked) {
		add_note(notes,
			 "No age that this recording can judge faults back under %g%% of its "
			 "working set a minute; a longer recording may find one.",
			 100 * REFAULT_GOAL);
		return;
	}
	add_note(notes,
		 "%s is the shortest age that faults back under %g%% of its working set a minute.",
		 show_duration(count_in(marked, "idle_ns")).text, 100 * REFAULT_GOAL);
	if (count_in(marked, "judged_ns") < count_in(marked, "idle_ns"))
		add_note(notes,
			 "That age was judged over only %s; record for longer to be sure of it.",
			 show_duration(count_in(marked, "judged_ns")).text);
	if (real_in(marked, "refaults_margin") > MAX(room, 0))
		add_note(notes, "The sample is too small to be sure of that age: mind its margin.");
}

static void add_caveats(const struct offload *offload, const struct provenance *trace,
			json_t *notes)
{
	if (!offload->knows_pages && trace->header.interval_ns)
		add_note(notes,
			 "Kinds, sharing and frees are not known here. A first touch counts as a "
			 "refault unless the resident size grew, so refaults may be too many.");
	else if (!offload->knows_pages)
		add_note(notes, "This trace has only the pages that were touched, and frees none.");
	if (trace->totals.gaps || trace->status.lost_frames)
		add_note(notes, "Every page's age starts again after a gap.");
	if (!has_resident_pages(offload))
		add_note(notes, "Nothing was resident at the end, so there are no idle ages to "
				"show; --end chooses an earlier time.");
	if (trace->totals.peak_counters.swapped)
		add_note(notes, "Pages that were in swap already count towards refaults, but not "
				"towards the memory offloaded.");
	if (header_has_reduction(&trace->header, REDUCTION_PROCESS))
		add_note(notes, "A shared page counts as idle even if another process touched it.");
}

int offload_describe(const struct offload *offload, const struct provenance *trace, json_t *report)
{
	json_t *rows = json_array(), *notes = json_array(), *bins = json_array();
	const json_t *marked = NULL;
	bool can_mark = trace->totals.snapshots >= SNAPSHOTS_ENOUGH;

	TRY(json_put(report, "offload", rows) | json_put(report, "offload_notes", notes) |
	    json_put(report, "idle_ages", bins));
	for (size_t i = 0; i < ARRAY_SIZE(ages_ns); i++) {
		const struct idle_totals *totals = &offload->idle.cohorts.totals[i];
		bool is_marked = can_mark && !marked && refault_share(totals) < REFAULT_GOAL;

		if (!totals->judged_ns || !is_resolved(trace, ages_ns[i]))
			continue;
		TRY(json_add(rows, describe_age(offload, trace->header.sample, i, is_marked)));
		if (is_marked)
			marked = json_array_get(rows, json_array_size(rows) - 1);
	}
	if (json_array_size(rows)) {
		if (can_mark)
			explain_mark(marked, notes);
		else
			add_note(notes,
				 "With under %d snapshots these figures can be far off, so no age "
				 "is recommended; record for longer, or with a higher budget.",
				 SNAPSHOTS_ENOUGH);
		add_caveats(offload, trace, notes);
	} else {
		explain_absence(trace, notes);
	}
	return add_distribution(offload, trace, bins);
}

void offload_free(struct offload *offload)
{
	idle_free(&offload->idle);
}

#include "report/summary.h"

#include "base/json.h"
#include "base/units.h"
#include "report/notes.h"
#include "trace/sample.h"

#include <stdio.h>
#include <time.h>

/* A version 1 recording knows only how long its harvests took. */
static void add_overheads(json_t *summary, const struct provenance *trace)
{
	const struct trace_totals *totals = &trace->totals;
	bool is_known = totals->cost.period_ns;
	double harvesting = ratio((double)totals->cost_ns, (double)totals->observed_ns);

	json_object_set_new(summary, "target_overhead",
			    is_known ? json_real(cost_target_overhead(&totals->cost))
				     : json_null());
	json_object_set_new(summary, "recorder_overhead",
			    is_known ? json_real(cost_recorder_overhead(&totals->cost))
			    : trace->header.interval_ns ? json_real(harvesting)
							: json_null());
	json_object_set_new(summary, "target_slowdown",
			    is_known ? json_real(cost_slowdown(&totals->cost)) : json_null());
	json_object_set_new(summary, "max_overhead",
			    trace->header.budget_ppm
				    ? json_real((double)trace->header.budget_ppm / 1e6)
				    : json_null());
}

static json_t *list_other_clearers(const struct provenance *trace)
{
	json_t *names = json_array();

	if ((trace->header.other_clearers & CLEARER_DAMON) || trace->totals.beside_damon)
		json_array_append_new(names, json_string("DAMON"));
	if (trace->header.other_clearers & CLEARER_MGLRU)
		json_array_append_new(names, json_string("MGLRU"));
	if (trace->totals.beside_reclaim)
		json_array_append_new(names, json_string("reclaim"));
	return names;
}

json_t *trace_summary(const struct provenance *trace, const char *format, uint64_t pages)
{
	const struct trace_header *header = &trace->header;
	const struct trace_totals *totals = &trace->totals;
	uint64_t snapshots = MAX(totals->snapshots, 1), sample = header->sample;
	const struct {
		const char *name;
		uint64_t value;
	} counts[] = {
		{ "references", totals->references },
		{ "original_references", totals->original_references },
		{ "pages", pages * sample },
		{ "sample", sample },
		{ "sampled_pages", pages },
		{ "snapshots", totals->snapshots },
		{ "page_size", header->page_size },
		{ "start_unix_ns", header->start_unix_ns },
		{ "start_ns", totals->start_ns },
		{ "duration_ns", subtract_or_zero(totals->end_ns, totals->start_ns) },
		{ "observed_ns", totals->observed_ns },
		{ "interval_ns", header->interval_ns },
		{ "seed", header->seed },
		{ "lru_exact_from", exact_from(header, NEEDS_LRU_ORDER) },
		{ "opt_exact_from", exact_from(header, NEEDS_REUSE) },
		{ "reliable_from", reliable_from(trace) },
		{ "mean_accessed_pages",
		  (uint64_t)((double)totals->accessed / (double)snapshots * (double)sample) },
		{ "peak_accessed_pages", totals->peak_accessed * sample },
		{ "peak_resident_pages", totals->peak_resident * sample },
		{ "peak_unclearable_pages", totals->peak_unclearable * sample },
		{ "unreached_pages", totals->peak_unreached * sample },
		{ "bit_price_ns", header->bit_price_ns },
		{ "huge_page_touches", totals->huge },
		{ "mean_cost_ns", totals->cost_ns / snapshots },
		{ "peak_cost_ns", totals->peak_cost_ns },
		{ "mean_blind_ns", totals->blind_ns / snapshots },
		{ "peak_blind_ns", totals->peak_blind_ns },
		{ "late", totals->late },
		{ "skipped", totals->skipped },
		{ "stretched", totals->stretched },
		{ "spread", totals->spread },
		{ "gaps", totals->gaps },
		{ "unflushed", totals->unflushed },
		{ "paused", totals->paused },
		{ "pause_failed", totals->pause_failed },
		{ "beside_reclaim", totals->beside_reclaim },
		{ "unseen_aliases", totals->unseen_aliases },
		{ "left_out", totals->left_out },
		{ "lost_frames", trace->status.lost_frames },
	};
	json_t *stored = header_to_json(header);
	const struct json_member members[] = {
		{ "format", json_string(format) },
		{ "source", json_text(header->source) },
		{ "backend", header->interval_ns ? json_text(header->source) : json_null() },
		{ "kernel", json_text(header->kernel) },
		{ "order", json_string(order_name(header->order)) },
		{ "reductions", json_incref(json_object_get(stored, "reductions")) },
		{ "truncated", json_boolean(trace->status.truncated) },
		{ "has_writes", json_boolean(header->has_writes) },
	};
	json_t *summary = json_from_members(members, ARRAY_SIZE(members));

	for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
		json_object_set_new(summary, counts[i].name, json_count(counts[i].value));
	add_overheads(summary, trace);
	json_object_set_new(summary, "other_clearers", list_other_clearers(trace));
	json_object_set_new(summary, "cleared_by",
			    *header->cleared_by ? json_text(header->cleared_by) : json_null());
	json_object_set_new(summary, "notes", trace_notes(trace));
	json_decref(stored);
	return summary;
}

#define add_fact(facts, label, ...) \
	json_array_append_new(facts, json_pack("[s o]", label, json_sprintf(__VA_ARGS__)))

static struct label pages_in(const json_t *summary, const char *key)
{
	return show_bytes(real_in(summary, key) * real_in(summary, "page_size"));
}

static struct label duration_in(const json_t *summary, const char *key)
{
	return show_duration(count_in(summary, key));
}

static void add_cost_facts(json_t *facts, const json_t *summary)
{
	struct label recorder = show_percent(real_in(summary, "recorder_overhead"));
	char budget[64] = "";

	if (is_known(summary, "max_overhead"))
		snprintf(budget, sizeof(budget), ", within a budget of %g%%",
			 100 * real_in(summary, "max_overhead"));
	if (is_known(summary, "target_overhead"))
		add_fact(facts, "cost",
			 "the target lost about %s of a CPU, and the recorder used %s%s",
			 show_percent(real_in(summary, "target_overhead")).text, recorder.text,
			 budget);
	else
		add_fact(facts, "cost",
			 "harvests took %s of the time; what the target lost was not recorded, and "
			 "can be far more",
			 recorder.text);
	add_fact(facts, "harvest cost", "%s mean, %s peak",
		 duration_in(summary, "mean_cost_ns").text,
		 duration_in(summary, "peak_cost_ns").text);
}

static void add_sample_fact(json_t *facts, const json_t *summary)
{
	uint64_t sample = count_in(summary, "sample");
	double mean = real_in(summary, "mean_accessed_pages");

	if (sample > 1)
		add_fact(facts, "sample",
			 "one page in %s, %s in all; sizes are estimates, and the mean snapshot is "
			 "within %s",
			 show_count(sample).text,
			 show_count(count_in(summary, "sampled_pages")).text,
			 show_bytes(sample_margin(sample, mean / (double)sample) *
				    real_in(summary, "page_size"))
				 .text);
}

static void add_capture_facts(json_t *facts, const json_t *summary)
{
	time_t start =
		(time_t)((count_in(summary, "start_unix_ns") + count_in(summary, "start_ns")) /
			 SECOND);
	const json_t *others = json_object_get(summary, "other_clearers");
	struct tm fields;
	char date[32] = "";

	if (gmtime_r(&start, &fields))
		strftime(date, sizeof(date), "%F %T UTC", &fields);
	add_fact(facts, "recorded", "%s, for %s", date, duration_in(summary, "duration_ns").text);
	add_fact(facts, "backend", "%s on Linux %s%s%s%s", text_in(summary, "backend"),
		 text_in(summary, "kernel"),
		 is_known(summary, "cleared_by") ? ", with --clear " : "",
		 text_in(summary, "cleared_by"),
		 count_in(summary, "paused") ? ", pausing the target" : "");
	add_fact(facts, "interval", "%s; %s stretched, %s late, %s skipped",
		 duration_in(summary, "interval_ns").text,
		 show_count(count_in(summary, "stretched")).text,
		 show_count(count_in(summary, "late")).text,
		 show_count(count_in(summary, "skipped")).text);
	add_cost_facts(facts, summary);
	add_sample_fact(facts, summary);
	for (size_t i = 0; i < json_array_size(others); i++)
		add_fact(facts, "beside",
			 "%s, which takes accessed bits too, so a few touches may be missing",
			 json_string_value(json_array_get(others, i)));
	if (count_in(summary, "peak_blind_ns"))
		add_fact(facts, "blind time", "%s mean, %s peak",
			 duration_in(summary, "mean_blind_ns").text,
			 duration_in(summary, "peak_blind_ns").text);
	add_fact(facts, "resident", "%s peak", pages_in(summary, "peak_resident_pages").text);
}

/* A selection by time or process is stored as a reduction, but to a user it is none. */
static bool add_selection_fact(json_t *facts, const json_t *step)
{
	if (!strcmp(text_in(step, "kind"), reduction_name(REDUCTION_CUT)))
		add_fact(facts, "part", "what lies between --start and --end");
	else if (!strcmp(text_in(step, "kind"), reduction_name(REDUCTION_PROCESS)))
		add_fact(facts, "part", "one process");
	else
		return false;
	return true;
}

static void add_reduction_facts(json_t *facts, const json_t *summary)
{
	const json_t *steps = json_object_get(summary, "reductions");
	uint64_t lru = count_in(summary, "lru_exact_from"),
		 opt = count_in(summary, "opt_exact_from");
	const char *policies = opt ? "LRU and OPT" : "LRU";
	char chain[REDUCTIONS_MAX * 48] = "";

	for (size_t i = 0, used = 0; i < json_array_size(steps); i++, used = strlen(chain)) {
		const json_t *step = json_array_get(steps, i);

		if (!add_selection_fact(facts, step))
			snprintf(chain + used, sizeof(chain) - used, "%s%s%s%.0" PRIu64,
				 used ? ", then " : "", text_in(step, "kind"),
				 count_in(step, "parameter") ? " " : "",
				 count_in(step, "parameter"));
	}
	add_fact(facts, "reductions", "%s", *chain ? chain : "none");
	if (*chain && lru > 1)
		add_fact(facts, "unchanged", "%s, from %s pages up", policies,
			 show_count(lru).text);
	else if (*chain && lru)
		add_fact(facts, "unchanged", "%s, at every size", policies);
	else if (*chain)
		add_fact(facts, "unchanged", "no policy; results are approximate");
	if (count_in(summary, "reliable_from") > 1)
		add_fact(facts, "supports", "memories of %s pages (%s) and up",
			 show_count(count_in(summary, "reliable_from")).text,
			 pages_in(summary, "reliable_from").text);
}

json_t *trace_facts(const json_t *summary)
{
	uint64_t stored = count_in(summary, "references"),
		 original = count_in(summary, "original_references");
	json_t *facts = json_array();

	if (is_known(summary, "backend"))
		add_capture_facts(facts, summary);
	else
		add_fact(facts, "source", "%s", text_in(summary, "source"));
	if (count_in(summary, "snapshots"))
		add_fact(facts, "snapshots", "%s in %s order; %s mean, %s peak",
			 show_count(count_in(summary, "snapshots")).text, text_in(summary, "order"),
			 pages_in(summary, "mean_accessed_pages").text,
			 pages_in(summary, "peak_accessed_pages").text);
	if (stored == original)
		add_fact(facts, "references", "%s", show_count(stored).text);
	else
		add_fact(facts, "references", "%s kept of %s, %.1f times fewer",
			 show_count(stored).text, show_count(original).text,
			 ratio((double)original, (double)stored));
	add_fact(facts, "pages", "%s distinct, of %s each: %s",
		 show_count(count_in(summary, "pages")).text,
		 show_bytes(real_in(summary, "page_size")).text, pages_in(summary, "pages").text);
	add_reduction_facts(facts, summary);
	return facts;
}

#include "report/summary.h"

#include "base/json.h"
#include "base/units.h"

#include <stdio.h>
#include <time.h>

json_t *trace_caveats(const struct trace_totals *totals)
{
	json_t *notes = json_array();

	if (totals->late || totals->skipped)
		json_array_append_new(
			notes, json_sprintf("some snapshots cover longer intervals (harvests late: "
					    "%s, skipped: %s); a harvest took up to %s",
					    show_count(totals->late).text,
					    show_count(totals->skipped).text,
					    show_duration(totals->peak_cost_ns).text));
	if (totals->stretched)
		json_array_append_new(
			notes,
			json_sprintf("%s intervals were stretched to stay within --max-overhead",
				     show_count(totals->stretched).text));
	if (totals->gaps)
		json_array_append_new(
			notes,
			json_sprintf(
				"nothing is known of the gaps before the recorder's restarts (%s)",
				show_count(totals->gaps).text));
	if (totals->unflushed)
		json_array_append_new(
			notes, json_sprintf("before %s of %s snapshots the TLB could not be "
					    "flushed, so they may lack the hottest pages; the "
					    "kernel module or --write-protect avoids that",
					    show_count(totals->unflushed).text,
					    show_count(totals->snapshots).text));
	if (totals->peak_unclearable)
		json_array_append_new(
			notes,
			json_sprintf(
				"eBPF could not clear the bits of up to %s (such as the vDSO, zero "
				"pages and hugetlb), so those pages appear only once",
				show_bytes((double)totals->peak_unclearable * DEFAULT_PAGE_SIZE)
					.text));
	if (totals->blind_ns > (totals->end_ns - totals->start_ns) / 1000)
		json_array_append_new(
			notes,
			json_sprintf("clearing was blind for up to %.2g%% of the time, in which a "
				     "page touched only once could be lost; the kernel module or "
				     "--pause avoids that",
				     100 * ratio((double)totals->blind_ns,
						 (double)(totals->end_ns - totals->start_ns))));
	return notes;
}

json_t *trace_summary(const struct provenance *trace, const char *format, uint64_t pages)
{
	const struct trace_header *header = &trace->header;
	const struct trace_totals *totals = &trace->totals;
	uint64_t snapshots = MAX(totals->snapshots, 1);
	const struct {
		const char *name;
		uint64_t value;
	} counts[] = {
		{ "references", totals->references },
		{ "original_references", totals->original_references },
		{ "pages", pages },
		{ "snapshots", totals->snapshots },
		{ "page_size", header->page_size },
		{ "start_unix_ns", header->start_unix_ns },
		{ "start_ns", totals->start_ns },
		{ "duration_ns", subtract_or_zero(totals->end_ns, totals->start_ns) },
		{ "interval_ns", header->interval_ns },
		{ "seed", header->seed },
		{ "lru_exact_from", exact_from(header, NEEDS_LRU_ORDER) },
		{ "opt_exact_from", exact_from(header, NEEDS_REUSE) },
		{ "reliable_from", reliable_from(trace) },
		{ "mean_accessed_pages", totals->accessed / snapshots },
		{ "peak_accessed_pages", totals->peak_accessed },
		{ "peak_resident_pages", totals->peak_resident },
		{ "peak_unclearable_pages", totals->peak_unclearable },
		{ "huge_page_touches", totals->huge },
		{ "mean_cost_ns", totals->cost_ns / snapshots },
		{ "peak_cost_ns", totals->peak_cost_ns },
		{ "mean_blind_ns", totals->blind_ns / snapshots },
		{ "peak_blind_ns", totals->peak_blind_ns },
		{ "late", totals->late },
		{ "skipped", totals->skipped },
		{ "stretched", totals->stretched },
		{ "gaps", totals->gaps },
		{ "unflushed", totals->unflushed },
		{ "paused", totals->paused },
		{ "lost_frames", trace->status.lost_frames },
	};
	json_t *stored = header_to_json(header), *notes = trace_caveats(totals);
	json_t *summary = json_pack(
		"{ss so so so ss sO sb sb}", "format", format, "source", json_text(header->source),
		"backend", header->interval_ns ? json_text(header->source) : json_null(), "kernel",
		json_text(header->kernel), "order", order_name(header->order), "reductions",
		json_object_get(stored, "reductions"), "truncated", trace->status.truncated,
		"has_writes", header->has_writes);

	if (trace->status.truncated)
		json_array_append_new(
			notes, json_string("the trace is truncated, or still being written"));
	if (trace->status.lost_frames)
		json_array_append_new(
			notes, json_string("damaged frames were skipped, so no result is exact"));
	if (header->first_snapshot)
		json_array_append_new(notes,
				      json_sprintf("its first %s are not here; results hold for a "
						   "memory that starts empty after them",
						   show_duration(header->first_time_ns).text));
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
		json_object_set_new(summary, counts[i].name, json_count(counts[i].value));
	json_object_set_new(summary, "notes", notes);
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

static void add_capture_facts(json_t *facts, const json_t *summary)
{
	time_t start =
		(time_t)((count_in(summary, "start_unix_ns") + count_in(summary, "start_ns")) /
			 SECOND);
	double busy = ratio(real_in(summary, "mean_cost_ns") * real_in(summary, "snapshots"),
			    real_in(summary, "duration_ns"));
	struct tm fields;
	char date[32] = "";

	if (gmtime_r(&start, &fields))
		strftime(date, sizeof(date), "%F %T UTC", &fields);
	add_fact(facts, "recorded", "%s, for %s", date, duration_in(summary, "duration_ns").text);
	add_fact(facts, "backend", "%s on Linux %s%s", text_in(summary, "backend"),
		 text_in(summary, "kernel"),
		 count_in(summary, "paused") ? ", pausing the target" : "");
	add_fact(facts, "interval", "%s; %s late, %s skipped",
		 duration_in(summary, "interval_ns").text,
		 show_count(count_in(summary, "late")).text,
		 show_count(count_in(summary, "skipped")).text);
	add_fact(facts, "harvest cost", "%s mean, %s peak; %.2g%% of one CPU",
		 duration_in(summary, "mean_cost_ns").text,
		 duration_in(summary, "peak_cost_ns").text, 100 * busy);
	if (count_in(summary, "peak_blind_ns"))
		add_fact(facts, "blind time", "%s mean, %s peak",
			 duration_in(summary, "mean_blind_ns").text,
			 duration_in(summary, "peak_blind_ns").text);
	add_fact(facts, "resident", "%s peak", pages_in(summary, "peak_resident_pages").text);
}

static void add_reduction_facts(json_t *facts, const json_t *summary)
{
	const json_t *steps = json_object_get(summary, "reductions");
	uint64_t lru = count_in(summary, "lru_exact_from"),
		 opt = count_in(summary, "opt_exact_from");
	char chain[REDUCTIONS_MAX * 48] = "";

	for (size_t i = 0, used = 0; i < json_array_size(steps); i++, used = strlen(chain)) {
		const json_t *step = json_array_get(steps, i);

		snprintf(chain + used, sizeof(chain) - used, "%s%s%s%.0" PRIu64, i ? ", then " : "",
			 text_in(step, "kind"), count_in(step, "parameter") ? " " : "",
			 count_in(step, "parameter"));
	}
	add_fact(facts, "reductions", "%s", *chain ? chain : "none");
	if (*chain && lru)
		add_fact(facts, "unchanged", "%s, from %s pages up", opt ? "LRU and OPT" : "LRU",
			 show_count(lru).text);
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

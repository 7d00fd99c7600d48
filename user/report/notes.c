#include "report/notes.h"

#include "base/json.h"
#include "base/units.h"
#include "trace/sample.h"

/* A target that loses this much of its time touches visibly fewer pages in an interval. */
#define SLOWDOWN_WORTH_NOTING 0.1
/* The vDSO and its like come to less than this, in each process. */
#define UNCLEARABLE_WORTH_NOTING 16

#define HUGE_WORTH_NOTING 0.25

#define add_note(notes, ...) json_array_append_new(notes, json_sprintf(__VA_ARGS__))

static struct label show_pages(uint64_t pages)
{
	return show_bytes((double)pages * DEFAULT_PAGE_SIZE);
}

static void add_budget_notes(json_t *notes, const struct trace_totals *totals, uint64_t sample)
{
	if (totals->peak_unreached)
		add_note(notes,
			 "the recording ended before its budget could pay to clear %s, so nothing "
			 "is known of those pages and the working set may be too small by that "
			 "much; record for longer, or with --sample auto",
			 show_pages(totals->peak_unreached * sample).text);
	else if (totals_are_sparse(totals))
		add_note(notes,
			 "the budget left only %" PRIu64
			 " snapshot%s, too few to show how pages are reused; record for longer, or "
			 "with %sa higher --max-overhead",
			 totals->snapshots, totals->snapshots == 1 ? "" : "s",
			 sample > 1 ? "" : "--sample auto or ");
}

static void add_sample_notes(json_t *notes, const struct trace_totals *totals, uint64_t sample)
{
	if (sample > 1)
		add_note(notes,
			 "all sizes and faults are estimates, scaled from a sample of one page in "
			 "%s; a margin holds 19 times in 20",
			 show_count(sample).text);
	if (sample > 1 && totals->peak_resident < SAMPLE_TRUSTED_PAGES)
		add_note(notes,
			 "the sample has at most %s pages, too few to trust: mind the margins, and "
			 "record with a denser --sample, or none",
			 show_count(totals->peak_resident).text);
	else if (sample > 1 && totals->resident < totals->snapshots * SAMPLE_TRUSTED_PAGES / 4)
		add_note(
			notes,
			"the sample suits the peak of the memory, but has %s pages on average, too "
			"few to trust the rest: mind the margins, or record with a denser --sample",
			show_count(totals->resident / totals->snapshots).text);
}

static void add_capture_warnings(json_t *notes, const struct trace_totals *totals)
{
	if (cost_slowdown(&totals->cost) >= SLOWDOWN_WORTH_NOTING)
		add_note(notes,
			 "tracing took about %s of the target's time, so it touched fewer pages in "
			 "each interval than it would have: working sets and fault rates are too "
			 "small; record with --max-overhead",
			 show_percent(cost_slowdown(&totals->cost)).text);
	if (totals->unflushed)
		add_note(notes,
			 "before %s of %s snapshots the TLB could not be flushed, so they may lack "
			 "the hottest pages; --write-protect avoids that",
			 show_count(totals->unflushed).text, show_count(totals->snapshots).text);
}

static void add_capture_remarks(json_t *notes, const struct trace_totals *totals, uint64_t sample)
{
	uint64_t length = totals->end_ns - totals->start_ns;

	if (totals->peak_unclearable * sample >
	    MAX(UNCLEARABLE_WORTH_NOTING, totals->peak_resident * sample / 1000))
		add_note(notes,
			 "eBPF could not clear the bits of up to %s (such as zero pages and "
			 "hugetlb), so those pages appear once, and then not until it can",
			 show_pages(totals->peak_unclearable * sample).text);
	if (totals->pause_failed)
		add_note(notes,
			 "%s harvests ran with the target not stopped throughout: a thread was "
			 "being debugged or could not stop, or --pause-limit ran out",
			 show_count(totals->pause_failed).text);
	if (totals->beside_reclaim)
		add_note(notes,
			 "the host was reclaiming memory around %s of %s snapshots; reclaim takes "
			 "accessed bits too, so they may lack some touches",
			 show_count(totals->beside_reclaim).text,
			 show_count(totals->snapshots).text);
	if (totals->gaps)
		add_note(notes, "nothing is known of the gaps before the recorder's restarts (%s)",
			 show_count(totals->gaps).text);
	if (totals->late || totals->skipped)
		add_note(notes,
			 "some snapshots cover longer intervals (harvests late: %s, skipped: %s); "
			 "a harvest took up to %s",
			 show_count(totals->late).text, show_count(totals->skipped).text,
			 show_duration(totals->peak_cost_ns).text);
	if (totals->blind_ns > length / 1000)
		add_note(notes,
			 "clearing was blind for up to %s of the time, in which a page touched "
			 "only once could be lost; --pause avoids that",
			 show_percent(ratio((double)totals->blind_ns, (double)length)).text);
	if (totals->left_out)
		add_note(notes,
			 "%s of %s snapshots lack a process that could not be traced, so their "
			 "sizes are too low",
			 show_count(totals->left_out).text, show_count(totals->snapshots).text);
	if (totals->unseen_aliases)
		add_note(notes,
			 "%s of %s snapshots may list a shared page under only some of the "
			 "processes that touched it, so figures for single processes may be low",
			 show_count(totals->unseen_aliases).text,
			 show_count(totals->snapshots).text);
	if (totals->stretched && !totals_are_sparse(totals))
		add_note(notes,
			 "%s of %s intervals were stretched to stay within the budget; the mean is "
			 "%s",
			 show_count(totals->stretched).text, show_count(totals->snapshots).text,
			 show_duration(totals->observed_ns / totals->snapshots).text);
}

/* Each touch of a huge page counts for all of it. */
static void add_huge_page_note(json_t *notes, const struct trace_totals *totals, uint64_t sample)
{
	double share = ratio((double)totals->huge * (double)MAX(PAGETRAIL_HUGE_PAGES, sample),
			     (double)(totals->accessed * sample));

	if (share >= HUGE_WORTH_NOTING)
		add_note(notes,
			 "%s of what was touched is in huge pages, where one touch counts for 2 "
			 "MiB; with small pages the working set could be far less",
			 show_percent(MIN(share, 1)).text);
	if (share >= HUGE_WORTH_NOTING && totals->beside_damon)
		add_note(notes, "DAMON was running, and each of its samples can take the one bit "
				"of a huge page, so snapshots may be far too small");
}

json_t *recording_notes(const struct trace_totals *totals)
{
	json_t *notes = json_array();

	add_capture_warnings(notes, totals);
	add_capture_remarks(notes, totals, 1);
	return notes;
}

json_t *trace_warnings(const struct provenance *trace)
{
	const struct trace_header *header = &trace->header;
	json_t *notes = json_array();

	if (trace->status.lost_frames)
		add_note(notes, "damaged frames were skipped, so no result is exact");
	if (header->interval_ns && !header->has_residency && trace->totals.peak_processes > 1)
		add_note(notes, "this trace does not know which pages its processes shared or "
				"freed, so each counts in every process that has it, and sizes can "
				"be many times too large");
	add_budget_notes(notes, &trace->totals, header->sample);
	add_sample_notes(notes, &trace->totals, header->sample);
	add_capture_warnings(notes, &trace->totals);
	add_huge_page_note(notes, &trace->totals, header->sample);
	return notes;
}

json_t *trace_remarks(const struct provenance *trace)
{
	const struct trace_header *header = &trace->header;
	json_t *notes = json_array();

	add_capture_remarks(notes, &trace->totals, header->sample);
	if (trace->status.truncated)
		add_note(notes, "the trace is truncated, or still being written");
	if (header->first_snapshot)
		add_note(notes,
			 "its first %s are not here; results hold for a memory that starts empty "
			 "after them",
			 show_duration(header->first_time_ns).text);
	return notes;
}

json_t *trace_notes(const struct provenance *trace)
{
	json_t *notes = trace_warnings(trace), *remarks = trace_remarks(trace);

	json_array_extend(notes, remarks);
	json_decref(remarks);
	return notes;
}

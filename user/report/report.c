#include "report/report.h"

#include "base/json.h"
#include "base/units.h"
#include "formats/open.h"
#include "reduce/reducer.h"
#include "report/curves.h"
#include "report/heatmap.h"
#include "report/limit.h"
#include "report/notes.h"
#include "report/offload.h"
#include "report/summary.h"
#include "report/tables.h"
#include "report/windows.h"

/* A trace without snapshots is cut into between this many and ten times as many. */
#define STEPS_MIN 200

/*
 * A trace is read twice. The first pass finds its pages and its LRU curve. Those decide the
 * heatmap's rows and the sizes of the other simulations, which the second pass fills in.
 */
struct builder {
	struct sink sink; /* takes the steps of a trace that has no snapshots */
	struct rewindable *trace;
	const struct report_options *options;
	struct simulation first_pass, second_pass;
	struct limit_inputs limit;
	struct axis axis;
	struct page_index page_index;
	struct windows windows;
	struct heatmap heatmap;
	struct offload offload;
	int (*visit)(void *builder, const struct pagetrail_batch *batch, const uint32_t *ids);
	json_t *report;
};

static void start_offload(void *offload, struct source *source)
{
	offload_start(offload, source);
}

static int index_snapshot(void *context, const struct pagetrail_batch *batch, const uint32_t *ids)
{
	struct builder *builder = context;

	if (!batch->snapshot)
		return 0;
	TRY(offload_add(&builder->offload, builder->page_index.header, batch));
	return page_index_add(&builder->page_index, batch, ids);
}

static int measure_snapshot(void *context, const struct pagetrail_batch *batch, const uint32_t *ids)
{
	struct builder *builder = context;

	if (!batch->snapshot)
		return 0;
	TRY(page_index_find_places(&builder->page_index, batch, ids));
	heatmap_add(&builder->heatmap, batch, &builder->page_index.places);
	return windows_add(&builder->windows, batch, &builder->page_index.places);
}

static int put_step(struct sink *sink, const struct pagetrail_batch *batch)
{
	return ((struct builder *)sink)->visit(sink, batch, NULL);
}

static int begin_steps(struct sink *sink, const struct trace_header *header)
{
	return 0;
}

static int end_steps(struct sink *sink)
{
	return 0;
}

/* A trace without snapshots is read again in steps, as their size depends on its length. */
static int read_steps(struct builder *builder)
{
	struct reduce_options steps = { .kind = REDUCTION_SNAPSHOT,
					.parameter = builder->axis.step,
					.order = ORDER_LINEAR };
	struct sink *stepper = NULL;
	struct source *source;
	int error;

	if (builder->first_pass.trace.header.has_snapshots)
		return 0;
	TRY(rewindable_open(builder->trace, &source));
	error = reducer_new(&steps, &builder->sink, &stepper);
	if (!error)
		error = pump(source, stepper);
	sink_free(stepper);
	source_free(source);
	return error;
}

static int simulate(struct builder *builder, struct simulation *simulation)
{
	simulation->threads = builder->options->threads;
	simulation->observe = builder->visit;
	simulation->context = builder;
	return simulation_run_trace(simulation, builder->trace);
}

static struct axis choose_axis(const struct provenance *trace)
{
	const struct trace_totals *totals = &trace->totals;
	struct axis axis = { .length = totals->original_references, .step = 1 };

	if (totals->snapshots && totals->end_ns > totals->start_ns)
		axis = (struct axis){ .in_ns = true,
				      .start = totals->start_ns,
				      .length = totals->end_ns - totals->start_ns };
	if (trace->header.interval_ns && axis.in_ns && !totals->stretched && !totals->gaps &&
	    !header_has_reduction(&trace->header, REDUCTION_SNAPSHOT))
		axis.step = trace->header.interval_ns;
	else if (totals->snapshots)
		axis.step = MAX(((axis.in_ns ? totals_observed_ns(totals) : axis.length) +
				 totals->snapshots / 2) /
					totals->snapshots,
				1);
	else
		while (axis.step * 10 * STEPS_MIN <= axis.length)
			axis.step *= 10;
	axis.columns = MIN(MAX((axis.length + axis.step / 2) / axis.step, 1), COLUMNS_MAX);
	return axis;
}

static json_t *describe_axis(const struct axis *axis)
{
	const struct json_member members[] = {
		{ "unit", json_string(axis->in_ns ? "ns" : "references") },
		{ "start", json_count(axis->start) },
		{ "length", json_count(axis->length) },
		{ "columns", json_count(axis->columns) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

/* Whether the snapshots counted their pages before any reducer dropped some. */
static bool has_true_counts(const struct trace_header *header)
{
	struct trace_header before = *header;

	if (!header_is_thinned(header))
		return true;
	for (size_t i = 0; i < header->reduction_count; i++) {
		before.reduction_count = i;
		if ((header->reductions[i].kind == REDUCTION_SNAPSHOT ||
		     header->reductions[i].kind == REDUCTION_REBLOCK) &&
		    header_is_thinned(&before))
			return false;
	}
	return header->has_snapshots;
}

/* The summary's notes are the warnings, then the remarks. */
static int add_notes(struct builder *builder)
{
	const struct provenance *trace = &builder->first_pass.trace;
	json_t *warnings = trace_warnings(trace), *remarks = trace_remarks(trace),
	       *notes = json_array();

	TRY(json_put(builder->report, "warnings", warnings));
	TRY(json_put(builder->report, "remarks", remarks));
	TRY(json_put(json_object_get(builder->report, "trace"), "notes", notes));
	if (!trace->totals.references && trace->totals.peak_resident)
		TRY(json_add(warnings,
			     json_sprintf("no page was touched: all of the %s resident is cold",
					  show_bytes((double)trace->totals.peak_resident *
						     (double)trace->header.sample *
						     (double)trace->header.page_size)
						  .text)));
	else if (!trace->totals.references)
		TRY(json_add(warnings, json_string("the trace is empty: it holds no references")));
	else if (trace->totals.snapshots == 1 && !totals_are_sparse(&trace->totals))
		TRY(json_add(warnings, json_string("there is only one snapshot, which cannot show "
						   "reuse; record for longer")));
	if (builder->windows.pages_missing)
		TRY(json_add(warnings, json_string("part of the trace is left out, so a page may "
						   "have been touched though it does not appear")));
	if (builder->second_pass.opt_one_in > 1)
		TRY(json_add(remarks,
			     json_sprintf("the trace is long, so OPT's faults are estimated from "
					  "one page in %u; --exact-opt takes all",
					  builder->second_pass.opt_one_in)));
	TRY(limit_describe(&builder->limit, builder->report));
	return json_array_extend(notes, warnings) < 0 || json_array_extend(notes, remarks) < 0
		       ? fail_memory()
		       : 0;
}

static int run_first_pass(struct builder *builder)
{
	const struct provenance *trace = &builder->first_pass.trace;

	builder->first_pass.wants_curve = true;
	builder->page_index.header = &trace->header;
	builder->visit = index_snapshot;
	TRY(simulate(builder, &builder->first_pass));
	builder->axis = choose_axis(trace);
	TRY(read_steps(builder));
	return page_index_finish(&builder->page_index, &trace->totals);
}

static int run_second_pass(struct builder *builder)
{
	const struct provenance *trace = &builder->first_pass.trace;
	bool thinned = header_is_thinned(&trace->header);

	builder->limit =
		(struct limit_inputs){ &builder->first_pass, &builder->second_pass,
				       &builder->page_index, &builder->options->fault_rates };
	TRY(curves_plan_opt(&builder->first_pass, builder->options->exact_opt,
			    &builder->second_pass));
	TRY(limit_plan(&builder->limit));
	builder->windows.page_index = builder->heatmap.page_index = &builder->page_index;
	builder->windows.axis = builder->heatmap.axis = &builder->axis;
	builder->windows.counts_only = builder->heatmap.first_touches_only = thinned;
	builder->windows.has_counts = has_true_counts(&trace->header);
	builder->windows.pages_missing =
		trace->status.lost_frames || header_has_reduction(&trace->header, REDUCTION_LOSS) ||
		(thinned && header_has_reduction(&trace->header, REDUCTION_CUT));
	TRY(windows_start(&builder->windows));
	TRY(heatmap_start(&builder->heatmap));
	builder->visit = measure_snapshot;
	TRY(simulate(builder, &builder->second_pass));
	return read_steps(builder);
}

static int build(struct builder *builder, const struct report_options *options)
{
	const struct simulation *simulation = &builder->first_pass;
	const struct axis *axis = &builder->axis;
	struct table_options tables = { .root = options->root };
	json_t *report = builder->report;

	TRY(run_first_pass(builder));
	TRY(run_second_pass(builder));
	tables.snapshots = builder->page_index.snapshots;
	tables.knows_heat = !builder->windows.counts_only;
	tables.knows_all = !builder->windows.pages_missing;
	TRY(json_put(report, "name", json_text(trace_display_name(builder->trace->path))));
	TRY(json_put(report, "page_size", json_count(simulation->trace.header.page_size)));
	TRY(json_put(report, "reduced", json_boolean(builder->windows.counts_only)));
	TRY(json_put(report, "trace",
		     trace_summary(&simulation->trace, builder->trace->format,
				   simulation->pages / simulation->scale)));
	TRY(add_notes(builder));
	TRY(json_put(report, "facts", trace_facts(json_object_get(report, "trace"))));
	TRY(json_put(report, "axis", describe_axis(axis)));
	TRY(curves_describe(simulation, &builder->second_pass, axis, &options->fault_rates,
			    report));
	TRY(windows_describe(&builder->windows, report));
	TRY(offload_describe(&builder->offload, &simulation->trace, report));
	TRY(describe_processes(&builder->page_index, &tables, report));
	TRY(describe_programs(&builder->page_index, report));
	TRY(describe_mappings(&builder->page_index, &tables, report));
	TRY(describe_binaries(&builder->page_index, &tables, report));
	return json_put(report, "heatmap", heatmap_describe(&builder->heatmap));
}

int report_build(struct rewindable *trace, const struct report_options *options, json_t **report)
{
	struct builder *builder = calloc(1, sizeof(*builder));
	int error;

	if (!builder)
		return fail_memory();
	builder->sink = (struct sink){ .begin = begin_steps, .put = put_step, .finish = end_steps };
	builder->trace = trace;
	builder->options = options;
	trace->on_first_open = start_offload;
	trace->context = &builder->offload;
	*report = builder->report = json_object();
	error = build(builder, options);
	trace->on_first_open = NULL;
	offload_free(&builder->offload);
	heatmap_free(&builder->heatmap);
	windows_free(&builder->windows);
	page_index_free(&builder->page_index);
	simulation_free(&builder->first_pass);
	simulation_free(&builder->second_pass);
	free(builder);
	return error;
}

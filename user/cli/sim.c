#include "cli/results.h"
#include "cli/table.h"

#include <math.h>
#include <unistd.h>

static const struct syntax syntax = {
	.name = "sim",
	.usage = "TRACE [--policy lru,opt] [--sizes 8,64,2GiB] [--csv | --json]",
	.about =
		"Simulates replacement policies (by default lru), and marks each result exact, "
		"approximate or out of range. Faults include first touches, and refaults do not. "
		"With clock times, it also takes each memory as a fast tier, and gives its "
		"promotions and demotions. Rates are over the trace's length before any reduction.",
	.examples = "  pagetrail sim app.ptrail --policy lru,opt,clock --sizes 256MiB,1GiB\n"
		    "  pagetrail sim app.ptrail --policy ws --windows 1s,10s,1m\n"
		    "  pagetrail sim app.ptrail --sizes 2GiB --warmup 5m\n"
		    "  pagetrail sim gcc.trace.gz --sizes all --csv > curve.csv\n",
	.options = sim_options,
	.operands = { "TRACE" },
};

static uint64_t refaults_of(const struct simulation *simulation, const struct result *result)
{
	return result->outcome.faults - simulation_first_touches(simulation);
}

static double per_minute(const struct simulation *simulation, uint64_t count)
{
	return ratio((double)count * 60 * (double)SECOND,
		     (double)simulation_observed_ns(simulation));
}

static json_t *describe(const struct simulation *simulation, const struct result *result)
{
	const struct outcome *outcome = &result->outcome;
	const struct trace_header *header = &simulation->trace.header;
	bool varies = result->policy->has_window, is_estimate = header->sample > 1;
	bool has_time = simulation_observed_ns(simulation);
	bool has_evictions = simulation_knows_evictions(simulation, result->policy);
	uint64_t refaults = refaults_of(simulation, result);
	const struct json_member members[] = {
		{ "faults", json_count(outcome->faults) },
		{ "references", json_count(simulation_references(simulation)) },
		{ "rate",
		  json_real(faults_per_reference(simulation, result - simulation->results.v)) },
		{ "writebacks", simulation_knows_writebacks(simulation, result->policy)
					? json_count(outcome->writebacks)
					: json_null() },
		{ "mean_size", varies ? json_real(outcome->mean_pages) : json_null() },
		{ "space_time", varies ? json_real(outcome->space_time) : json_null() },
		{ "unit", json_string(setting_unit(result)) },
		{ "accuracy", json_string(accuracy_name(result->verdict.accuracy)) },
		{ "note", json_string(result->verdict.reason) },
		{ "faults_margin",
		  is_estimate ? json_count(llround(result->faults_margin)) : json_null() },
		{ "mean_size_margin",
		  is_estimate && varies ? json_real(result->mean_pages_margin) : json_null() },
		{ "refaults", json_count(refaults) },
		{ "first_touches", json_count(simulation_first_touches(simulation)) },
		{ "evictions", has_evictions ? json_count(outcome->evictions) : json_null() },
		{ "promotions_per_minute",
		  has_time ? json_real(per_minute(simulation, refaults)) : json_null() },
		{ "demotions_per_minute",
		  has_time && has_evictions ? json_real(per_minute(simulation, outcome->evictions))
					    : json_null() },
		{ "refaults_margin",
		  is_estimate ? json_count(llround(result->refaults_margin)) : json_null() },
	};
	json_t *row = result_row(result);

	json_object_update_new(row, json_from_members(members, ARRAY_SIZE(members)));
	return row;
}

static void add_row(struct table *table, const struct simulation *simulation,
		    const struct result *result)
{
	const struct outcome *outcome = &result->outcome;
	const struct provenance *trace = &simulation->trace;
	bool varies = result->policy->has_window;
	bool is_estimate = trace->header.sample > 1;
	double seconds = (double)simulation_observed_ns(simulation) / 1e9;

	table_cell(table, LEFT("policy"), "%s", result->policy->name);
	table_cell(table, RIGHT("pages"), "%s", varies ? "" : show_setting(result).text);
	table_cell(table, RIGHT("window"), "%s", varies ? show_setting(result).text : "");
	table_cell_if(table, RIGHT("mean pages"), varies, "%.1f", outcome->mean_pages);
	table_cell_if(table, OPTIONAL_RIGHT("margin"), varies && is_estimate, "+-%.0f",
		      result->mean_pages_margin);
	table_cell(table, OPTIONAL_RIGHT("memory"), "%s",
		   show_bytes((varies ? outcome->mean_pages : (double)result->setting.size) *
			      (double)trace->header.page_size)
			   .text);
	table_cell(table, RIGHT("faults"), "%s", show_count(outcome->faults).text);
	table_cell_if(table, RIGHT("margin"), is_estimate, "+-%s",
		      show_count(llround(result->faults_margin)).text);
	table_cell(table, RIGHT("rate"), "%.4f%%",
		   100 * faults_per_reference(simulation, result - simulation->results.v));
	table_cell_if(table, OPTIONAL_RIGHT("per second"), seconds > 0, "%.1f",
		      ratio((double)outcome->faults, seconds));
	table_cell(table, OPTIONAL_RIGHT("write-backs"), "%s",
		   simulation_knows_writebacks(simulation, result->policy)
			   ? show_count(outcome->writebacks).text
			   : "");
	table_cell_if(table, OPTIONAL_RIGHT("space-time"), varies, "%.4g", outcome->space_time);
	table_cell(table, LEFT("accuracy"), "%s", accuracy_name(result->verdict.accuracy));
	table_end_row(table);
}

/* The same rows without first touches. For a fast tier, a refault is a promotion. */
static void print_refaults(const struct simulation *simulation)
{
	struct table table = { 0 };
	bool has_time = simulation_observed_ns(simulation);

	puts(has_time ? "\nFirst touches aside, and with the memory as a fast tier:"
		      : "\nFirst touches aside:");
	vec_for_each(result, &simulation->results) {
		bool varies = result->policy->has_window;

		table_cell(&table, LEFT("policy"), "%s", result->policy->name);
		table_cell(&table, RIGHT("pages"), "%s", varies ? "" : show_setting(result).text);
		table_cell(&table, RIGHT("window"), "%s", varies ? show_setting(result).text : "");
		table_cell(&table, RIGHT("refaults"), "%s",
			   show_count(refaults_of(simulation, result)).text);
		table_cell_if(&table, OPTIONAL_RIGHT("margin"), simulation->parts, "+-%s",
			      show_count(llround(result->refaults_margin)).text);
		table_cell_if(&table, RIGHT("promotions a minute"), has_time, "%.1f",
			      per_minute(simulation, refaults_of(simulation, result)));
		table_cell_if(&table, RIGHT("demotions a minute"),
			      has_time && simulation_knows_evictions(simulation, result->policy),
			      "%.1f", per_minute(simulation, result->outcome.evictions));
		table_end_row(&table);
	}
	table_print(&table, "  ", terminal_width(STDOUT_FILENO));
}

static void print_length(const struct simulation *simulation)
{
	const struct trace_totals *warm = &simulation->warm_totals;
	struct label references = show_count(simulation_references(simulation));

	if (!simulation->warmup.length)
		printf("\n%s references to %s pages\n", references.text,
		       show_count(simulation->pages).text);
	else
		printf("\n%s references and %s first touches, after a warm-up of %s%s\n",
		       references.text, show_count(simulation_first_touches(simulation)).text,
		       simulation->warmup.in_ns ? show_duration(warm->end_ns - warm->start_ns).text
						: show_count(warm->original_references).text,
		       simulation->warmup.in_ns ? "" : " references");
}

static void print_table(const struct simulation *simulation)
{
	struct table table = { 0 };
	const char *reason = "";

	vec_for_each(result, &simulation->results)
		add_row(&table, simulation, result);
	table_print(&table, "", terminal_width(STDOUT_FILENO));
	print_refaults(simulation);
	print_length(simulation);
	if (simulation->trace.header.sample > 1)
		puts("All are estimates, scaled to the whole memory; a margin holds 19 times in "
		     "20.");
	vec_for_each(result, &simulation->results) {
		if (result->verdict.accuracy == APPROXIMATE &&
		    strcmp(reason, result->verdict.reason) != 0) {
			reason = result->verdict.reason;
			printf("approximate: %s\n", reason);
		}
	}
}

static int print_results(const struct sim_arguments *arguments, const struct simulation *simulation)
{
	json_t *rows = json_array();
	int error = 0;

	warn_of_range(simulation);
	vec_for_each(result, &simulation->results) {
		json_t *row =
			arguments->csv || arguments->json ? describe(simulation, result) : NULL;

		if (arguments->csv)
			print_csv_row(row, result == simulation->results.v);
		if (arguments->json)
			json_array_append(rows, row);
		json_decref(row);
	}
	if (arguments->json)
		error = print_json(rows);
	else if (!arguments->csv)
		print_table(simulation);
	json_decref(rows);
	return error;
}

int command_sim(int argc, char **argv)
{
	struct sim_arguments arguments = { .policies = "lru" };
	struct simulation simulation = { 0 };
	struct rewindable trace = { 0 };
	int error;

	trace.path = *parse_sim_arguments(argc, argv, &syntax, &arguments, &trace.options);
	error = plan_run(&arguments.plan, &trace, &simulation);
	if (!error)
		error = print_results(&arguments, &simulation);
	simulation_free(&simulation);
	rewindable_close(&trace);
	free(arguments.plan.policies.v);
	return conclude(error);
}

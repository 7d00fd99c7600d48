#include "cli/results.h"
#include "cli/table.h"
#include "formats/open.h"

#include <unistd.h>

static const struct syntax syntax = {
	.name = "compare",
	.usage = "TRACE OTHER [--policy LIST] [--sizes LIST] [--csv | --json]",
	.about = "Simulates both traces (by default under lru, opt and clock), and gives the ratio "
		 "of their lengths and the error in OTHER's fault rate.",
	.examples = "  pagetrail compare netscape.bz2 netscape.ptrail --policy clock,segq\n",
	.options = sim_options,
	.operands = { "TRACE", "OTHER" },
};

static double length_ratio(const struct simulation pair[2])
{
	return ratio((double)pair[0].trace.totals.references,
		     (double)pair[1].trace.totals.references);
}

static const struct verdict *worse_verdict(const struct simulation pair[2], size_t row)
{
	const struct verdict *first = &pair[0].results.v[row].verdict,
			     *second = &pair[1].results.v[row].verdict;

	return first->accuracy > second->accuracy ? first : second;
}

static json_t *describe(const struct simulation pair[2], size_t row)
{
	const struct result *result = &pair[0].results.v[row];
	json_t *described = result_row(result);
	const struct json_member members[] = {
		{ "faults", json_count(result->outcome.faults) },
		{ "other_faults", json_count(pair[1].results.v[row].outcome.faults) },
		{ "error_percent", json_real(100 * rate_error(&pair[0], &pair[1], row)) },
		{ "references", json_count(simulation_references(&pair[0])) },
		{ "other_references", json_count(simulation_references(&pair[1])) },
		{ "length_ratio", json_real(length_ratio(pair)) },
		{ "unit", json_string(setting_unit(result)) },
		{ "accuracy", json_string(accuracy_name(worse_verdict(pair, row)->accuracy)) },
	};

	json_object_update_new(described, json_from_members(members, ARRAY_SIZE(members)));
	return described;
}

static void print_table(const struct simulation pair[2], char *const *paths)
{
	struct table table = { 0 };

	for (size_t i = 0; i < 2; i++)
		printf("%s  %s: %s references, standing for %s\n", i ? "OTHER" : "TRACE",
		       clean_text(trace_display_name(paths[i])).text,
		       show_count(pair[i].trace.totals.references).text,
		       show_count(simulation_references(&pair[i])).text);
	printf("length ratio %.2f\n\n", length_ratio(pair));
	for (size_t i = 0; i < pair[0].results.n; i++) {
		const struct result *result = &pair[0].results.v[i];

		table_cell(&table, LEFT("policy"), "%s", result->policy->name);
		table_cell(&table, RIGHT("size"), "%s", show_setting(result).text);
		table_cell(&table, RIGHT("faults"), "%s", show_count(result->outcome.faults).text);
		table_cell(&table, RIGHT("other"), "%s",
			   show_count(pair[1].results.v[i].outcome.faults).text);
		table_cell(&table, RIGHT("error"), "%+.2f%%",
			   100 * rate_error(&pair[0], &pair[1], i));
		table_cell(&table, LEFT("accuracy"), "%s",
			   accuracy_name(worse_verdict(pair, i)->accuracy));
		table_end_row(&table);
	}
	table_print(&table, "", terminal_width(STDOUT_FILENO));
}

static int print_comparison(const struct sim_arguments *arguments, const struct simulation pair[2],
			    char *const *paths)
{
	json_t *rows = json_array();
	int error = 0;

	if (pair[0].trace.header.page_size != pair[1].trace.header.page_size)
		notice("the traces have different page sizes, so equal sizes are unequal memories; "
		       "--page-size aligns them");
	warn_of_range(&pair[0]);
	warn_of_range(&pair[1]);
	for (size_t i = 0; i < pair[0].results.n; i++) {
		json_array_append_new(rows, describe(pair, i));
		if (arguments->csv)
			print_csv_row(json_array_get(rows, i), !i);
	}
	if (arguments->json)
		error = print_json(rows);
	else if (!arguments->csv)
		print_table(pair, paths);
	json_decref(rows);
	return error;
}

int command_compare(int argc, char **argv)
{
	struct sim_arguments arguments = { .policies = "lru,opt,clock", .plan.rows = 8 };
	struct simulation pair[2] = { 0 };
	struct rewindable trace = { 0 };
	char **paths = parse_sim_arguments(argc, argv, &syntax, &arguments, &trace.options);
	struct source *other = NULL;
	int error;

	if (!strcmp(paths[0], "-") && !strcmp(paths[1], "-"))
		misuse(&syntax, "only one of the traces can be standard input");
	trace.path = paths[0];
	error = trace_open(paths[1], &trace.options, &other);
	if (!error) {
		arguments.plan.least_size = MAX(exact_from(&other->header, NEEDS_LRU_ORDER), 1);
		error = plan_run(&arguments.plan, &trace, &pair[0]);
	}
	if (!error)
		error = plan_repeat(&pair[0], other, &pair[1]);
	if (!error)
		error = print_comparison(&arguments, pair, paths);
	simulation_free(&pair[0]);
	simulation_free(&pair[1]);
	source_free(other);
	rewindable_close(&trace);
	free(arguments.plan.policies.v);
	return conclude(error);
}

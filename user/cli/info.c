#include "cli/cli.h"
#include "cli/table.h"
#include "formats/open.h"
#include "report/inventory.h"
#include "report/summary.h"

#include <unistd.h>

#define PROCESSES_SHOWN 20

struct arguments {
	bool json, mappings;
};

static const struct option_spec options[] = {
	OPTION(struct arguments, json, "json", 0, NULL, NULL, "print JSON"),
	OPTION(struct arguments, mappings, "mappings", 0, NULL, NULL,
	       "list each process's last mappings, with build ids"),
	{ 0 },
};

static const struct syntax syntax = {
	.name = "info",
	.usage = "TRACE [--json]",
	.about = "Reads a trace through, and says what it holds, how it was taken and what was "
		 "done to it.",
	.options = options,
	.operands = { "TRACE" },
};

static void print_mappings(const json_t *process, unsigned width)
{
	const json_t *mappings = json_object_get(process, "mappings");
	struct table table = { 0 };

	printf("\n  mappings of %" PRIu64 " (%s)\n", count_in(process, "pid"),
	       text_in(process, "name"));
	for (size_t i = 0; i < json_array_size(mappings); i++) {
		const json_t *mapping = json_array_get(mappings, i);

		table_cell(&table, LEFT("addresses"), "%s-%s", text_in(mapping, "start"),
			   text_in(mapping, "end"));
		table_cell(&table, LEFT("mode"), "%s", text_in(mapping, "permissions"));
		table_cell(&table, OPTIONAL_RIGHT("offset"), "%" PRIx64,
			   count_in(mapping, "offset"));
		table_cell(&table, SHORTENED("path"), "%s", text_in(mapping, "path"));
		table_cell(&table, OPTIONAL_LEFT("build id"), "%s", text_in(mapping, "build_id"));
		table_end_row(&table);
	}
	table_print(&table, "  ", width);
}

static void print_summary(const char *path, const json_t *summary, bool with_mappings)
{
	const json_t *processes = json_object_get(summary, "processes");
	size_t count = json_array_size(processes);
	unsigned width = terminal_width(STDOUT_FILENO);
	json_t *facts = trace_facts(summary);
	struct table table = { 0 };

	printf("%s (%s)\n", clean_text(trace_display_name(path)).text, text_in(summary, "format"));
	print_facts(facts, json_object_get(summary, "notes"), width);
	json_decref(facts);
	for (size_t i = 0; i < MIN(count, PROCESSES_SHOWN); i++) {
		const json_t *process = json_array_get(processes, i);

		table_cell(&table, RIGHT("pid"), "%" PRIu64, count_in(process, "pid"));
		table_cell(&table, OPTIONAL_RIGHT("parent"), "%" PRIu64,
			   count_in(process, "parent_pid"));
		table_cell(&table, OPTIONAL_RIGHT("space"), "%" PRIu64, count_in(process, "space"));
		table_cell(&table, RIGHT("snapshots"), "%s",
			   show_count(count_in(process, "snapshots")).text);
		table_cell(&table, SHORTENED("name"), "%s", text_in(process, "name"));
		table_end_row(&table);
	}
	if (count)
		putchar('\n');
	table_print(&table, "  ", width);
	if (count > PROCESSES_SHOWN)
		printf("  and %zu more, which --json lists\n", count - PROCESSES_SHOWN);
	for (size_t i = 0; with_mappings && i < count; i++)
		print_mappings(json_array_get(processes, i), width);
}

int command_info(int argc, char **argv)
{
	struct arguments arguments = { 0 };
	struct pagetrail_options reading = { 0 };
	const char *path = *parse_command_line(argc, argv, &syntax, &arguments, &reading);
	struct source *source = NULL;
	json_t *summary = NULL;
	int error = trace_open(path, &reading, &source);

	if (!error)
		error = take_inventory(source, arguments.mappings, &summary);
	clear_status();
	if (!error && arguments.json)
		error = print_json(summary);
	else if (!error)
		print_summary(path, summary, arguments.mappings);
	json_decref(summary);
	source_free(source);
	return conclude(error);
}

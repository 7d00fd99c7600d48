#include "report/report.h"
#include "cli/cli.h"
#include "report/terminal.h"

#include <strings.h>
#include <unistd.h>

struct arguments {
	struct report_options report;
	const char *path;
	bool replace, json;
};

static int parse_rates(const char *text, void *target)
{
	char item[32];
	double rate;

	for (const char *end; text; text = *end ? end + 1 : NULL) {
		end = strchrnul(text, ',');
		snprintf(item, sizeof(item), "%.*s", (int)(end - text), text);
		TRY(parse_real(item, &rate));
		TRY(vec_push((struct doubles *)target, rate));
	}
	return 0;
}

#define REPORT_OPTION(...) OPTION(struct arguments, __VA_ARGS__)

static const struct option_spec options[] = {
	REPORT_OPTION(path, "output", 'o', "FILE", option_text,
		      "write one self-contained web page (or the JSON) here"),
	OPTION_FORCE(struct arguments, replace),
	REPORT_OPTION(json, "json", 0, NULL, NULL, "give the figures as JSON"),
	REPORT_OPTION(report.fault_rates, "fault-rates", 0, "LIST", parse_rates,
		      "find the memory for these rates of refaults, which count per second for a "
		      "recording, and otherwise per reference"),
	REPORT_OPTION(report.root, "root", 0, "DIRECTORY", option_text,
		      "look for binaries under here first, as for a container"),
	REPORT_OPTION(report.exact_opt, "exact-opt", 0, NULL, NULL,
		      "simulate OPT on every page of a very long recording, not on a sample"),
	OPTION_THREADS(struct arguments, report.threads),
	{ 0 },
};

static const struct syntax syntax = {
	.name = "report",
	.usage = "TRACE [-o FILE.html] [--json]",
	.about = "Shows how much memory is needed, what is hot and what is cold, and what "
		 "offloading the idle pages would save and cost.",
	.options = options,
	.operands = { "TRACE" },
};

static int write_json(const json_t *report, struct outfile *file)
{
	char *text = json_dumps(report, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
	int error = text ? outfile_write(file, text, strlen(text)) : fail_memory();

	free(text);
	return error < 0 ? error : outfile_write(file, "\n", 1);
}

static bool locale_is_utf8(void)
{
	static const char *const names[] = { "LC_ALL", "LC_CTYPE", "LANG" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		const char *value = getenv(names[i]);

		if (value && *value)
			return strcasestr(value, "utf-8") || strcasestr(value, "utf8");
	}
	return false;
}

static int print_report(const json_t *report)
{
	const char *no_colour = getenv("NO_COLOR"), *name = getenv("TERM");
	struct terminal terminal = {
		.out = stdout,
		.width = terminal_width(STDOUT_FILENO),
		.colour = isatty(STDOUT_FILENO) && !(no_colour && *no_colour) &&
			  !(name && !strcmp(name, "dumb")),
		.unicode = locale_is_utf8(),
	};

	return report_write_text(report, &terminal);
}

static int present(const struct arguments *arguments, json_t *report, struct outfile *file)
{
	clear_status();
	if (arguments->json)
		json_object_del(report, "heatmap");
	if (file) {
		TRY(arguments->json ? write_json(report, file) : report_write_html(report, file));
		return outfile_publish(file);
	}
	return arguments->json ? print_json(report) : print_report(report);
}

int command_report(int argc, char **argv)
{
	struct arguments arguments = { 0 };
	struct rewindable trace = { 0 };
	struct outfile *file = NULL;
	json_t *report = NULL;
	int error = 0;

	trace.path = *parse_command_line(argc, argv, &syntax, &arguments, &trace.options);
	if (arguments.path)
		error = outfile_open(arguments.path, arguments.replace, &file);
	if (!error)
		error = report_build(&trace, &arguments.report, &report);
	if (!error)
		error = present(&arguments, report, file);
	json_decref(report);
	outfile_close(file);
	rewindable_close(&trace);
	free(arguments.report.fault_rates.v);
	return conclude(error);
}

#include "cli/cli.h"
#include "cli/output.h"
#include "formats/open.h"
#include "formats/ranges.h"

struct arguments {
	struct trace_output output;
	const char *format;
	uint64_t idle_ns;
};

static void list_formats(char *text, size_t size)
{
	snprintf(text, size, "%s, ranges", format_names(true).text);
}

#define EXPORT_OPTION(...) OPTION(struct arguments, __VA_ARGS__)

static const struct option_spec options[] = {
	{ "to", 't', "FORMAT", option_text, offsetof(struct arguments, format),
	  "the format: ", list_formats },
	EXPORT_OPTION(
		idle_ns, "idle", 0, "TIME", option_duration,
		"ranges: list the resident pages that have been idle this long at the trace's end"),
	EXPORT_OPTION(output.path, "output", 'o', "FILE", option_text,
		      "write here, compressed if the name ends in .zst (default: standard output)"),
	OPTION_FORCE(struct arguments, output.replace),
	EXPORT_OPTION(output.memory_budget, "max-memory", 0, "SIZE", option_bytes,
		      "oracle: hold this much of the output in memory, and spill the rest to "
		      "$TMPDIR (default 256MiB)"),
	{ 0 },
};

static const struct syntax syntax = {
	.name = "export",
	.usage = "TRACE --to FORMAT [-o FILE]",
	.about = "Converts a trace for another tool. --to ptrail stores any trace whole, without "
		 "reducing it. --to ranges lists cold memory as pid,start,end, for a tool that "
		 "moves it.",
	.examples = "  pagetrail export app.ptrail --to csv | head\n"
		    "  pagetrail export app.ptrail --to oracle -o app.oracleGeneral.zst\n"
		    "  pagetrail export app.ptrail --to ranges --idle 2m\n",
	.options = options,
	.operands = { "TRACE" },
};

/* Another process can keep a shared page in use, so all are read, whichever is listed. */
static int export_ranges(const char *path, struct pagetrail_options reading,
			 struct arguments *arguments)
{
	struct range_options wanted = { .idle_ns = arguments->idle_ns, .pid = reading.pid };
	struct trace_output *output = &arguments->output;
	struct source *source = NULL;
	int error;

	if (!reading.count_once)
		notice("--per-process does not change ranges: a shared page is idle only if no "
		       "process has touched it");
	reading.pid = 0;
	reading.count_once = false;
	error = outfile_open(output->path, output->replace, &output->file);
	if (!error)
		error = output_init(&output->bytes, output->file);
	if (!error)
		error = trace_open(path, &reading, &source);
	if (!error)
		error = ranges_write(source, trace_display_name(path), &wanted, &output->bytes);
	source_free(source);
	return trace_output_close(output, error);
}

int command_export(int argc, char **argv)
{
	struct arguments arguments = { .output.path = "-" };
	struct pagetrail_options reading = { 0 };
	const char *path = *parse_command_line(argc, argv, &syntax, &arguments, &reading);
	struct source *source = NULL;
	int error;

	if (!arguments.format)
		misuse(&syntax, "--to FORMAT is missing");
	if (!strcmp(arguments.format, "ranges") && !arguments.idle_ns)
		misuse(&syntax, "--to ranges needs --idle TIME, such as --idle 2m");
	if (strcmp(arguments.format, "ranges") != 0 && arguments.idle_ns)
		misuse(&syntax, "--idle is only for --to ranges");
	if (arguments.idle_ns)
		return conclude(export_ranges(path, reading, &arguments));
	if (option_output_format(arguments.format, &arguments.output.format) < 0)
		misuse(&syntax, "--to: %s", last_error());
	/* These two say which process touched which address. */
	reading.count_once &= arguments.output.format && arguments.output.format != &format_csv;
	reading.renumber_freed = true;
	error = trace_output_open(&arguments.output);
	if (!error)
		error = open_for_copy(path, &reading, &source);
	if (!error && arguments.output.format && source->header.sample > 1)
		notice("this is a sample of one page in %" PRIu64
		       ": to simulate a memory of M pages, simulate M/%" PRIu64
		       ", and multiply the faults by %" PRIu64,
		       source->header.sample, source->header.sample, source->header.sample);
	if (!error && arguments.output.format && reading.count_once && source->header.counts_once)
		notice("%s cannot say that a page was freed, so a simulator will keep such pages "
		       "until it evicts them; an address that is used again after a free has a new "
		       "number here",
		       arguments.output.format->name);
	if (!error)
		error = pump(source, arguments.output.sink);
	source_free(source);
	return conclude(trace_output_close(&arguments.output, error));
}

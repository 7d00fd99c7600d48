#include "cli/cli.h"
#include "cli/output.h"

struct arguments {
	struct trace_output output;
	const char *format;
};

#define EXPORT_OPTION(...) OPTION(struct arguments, __VA_ARGS__)

static const struct option_spec options[] = {
	EXPORT_OPTION(format, "to", 't', "FORMAT", option_text,
		      "hex, decimal, csv, oracle, rw, din or ptrail"),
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
		 "reducing it.",
	.examples = "  pagetrail export app.ptrail --to csv | head\n"
		    "  pagetrail export app.ptrail --to oracle -o app.oracleGeneral.zst\n",
	.options = options,
	.operands = { "TRACE" },
};

int command_export(int argc, char **argv)
{
	struct arguments arguments = { .output.path = "-" };
	struct pagetrail_options reading = { 0 };
	const char *path = *parse_command_line(argc, argv, &syntax, &arguments, &reading);
	struct source *source = NULL;
	int error;

	if (!arguments.format)
		misuse(&syntax, "--to FORMAT is missing");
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
		       ": to simulate a memory of M pages, "
		       "simulate M/%" PRIu64 ", and multiply the faults by %" PRIu64,
		       source->header.sample, source->header.sample, source->header.sample);
	if (!error && arguments.output.format && reading.count_once && source->header.counts_once)
		notice("%s cannot say that a page was freed, so a simulator will keep such pages "
		       "until it "
		       "evicts them; an address that is used again after a free has a new number "
		       "here",
		       arguments.output.format->name);
	if (!error)
		error = pump(source, arguments.output.sink);
	source_free(source);
	return conclude(trace_output_close(&arguments.output, error));
}

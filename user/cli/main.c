#include "cli/cli.h"
#include "trace/select.h"

static const struct {
	const char *name;
	int (*run)(int argc, char **argv);
	const char *about;
} commands[] = {
	{ "record", command_record, "trace a running process, or a command" },
	{ "top", command_top, "watch which memory is in use and which is cold, live" },
	{ "doctor", command_doctor, "say which ways of recording work on this machine" },
	{ "report", command_report,
	  "show what is hot, what is cold and how much memory is needed" },
	{ "info", command_info, "describe a trace" },
	{ "sim", command_sim, "simulate replacement policies" },
	{ "reduce", command_reduce, "shorten a trace, and keep stated results exact" },
	{ "compare", command_compare, "set two traces' fault counts side by side" },
	{ "export", command_export, "convert a trace for another tool" },
	{ "model", command_model, "fit a model to a trace, or generate a trace from a model" },
	{ "replay", command_replay, "touch a trace's pages for real" },
};

static void print_usage(FILE *out)
{
	fputs("Usage: pagetrail COMMAND [OPTIONS]\n\nRecords which pages a process touches, and "
	      "simulates memory on the result.\n\nCommands:\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-9s%s\n", commands[i].name, commands[i].about);
	fputs("\nA TRACE is a .ptrail file, a directory of segments, another tool's trace, or -.\n"
	      "pagetrail COMMAND --help lists its options, and --version prints the version.\n",
	      out);
}

static void show_reading(uint64_t references)
{
	show_status("read %s references", show_count(references).text);
}

int main(int argc, char **argv)
{
	static char help[] = "--help";

	set_notice_handler(warn_once);
	select_on_progress(show_reading);
	if (argc < 2) {
		print_usage(stderr);
		return EXIT_MISUSE;
	}
	if (argc == 3 && !strcmp(argv[1], "help")) {
		argv[1] = argv[2];
		argv[2] = help;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(argv[1], commands[i].name))
			return commands[i].run(argc - 1, argv + 1);
	if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")) {
		puts("pagetrail " PAGETRAIL_VERSION);
	} else if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") ||
		   !strcmp(argv[1], "help")) {
		print_usage(stdout);
	} else {
		say("'%s' is not a command; pagetrail --help lists them", argv[1]);
		return EXIT_MISUSE;
	}
	return conclude(0);
}

#include "cli/cli.h"

#include <getopt.h>
#include <stdarg.h>
#include <unistd.h>

#define OPTIONS_MAX 48
#define FIRST_CODE 256
#define HELP_WIDTH 80

struct parser {
	struct option longs[OPTIONS_MAX];
	const struct option_spec *specs[OPTIONS_MAX];
	void *bases[OPTIONS_MAX];
	char letters[3 * OPTIONS_MAX];
	size_t count;
};

void misuse(const struct syntax *syntax, const char *format, ...)
{
	char text[ERROR_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	say("%s (see pagetrail %s --help)", text, syntax->name);
	exit(EXIT_MISUSE);
}

static void print_options(const char *title, const struct option_spec *spec)
{
	char flag[48], lead[64], help[1024];

	if (spec->name)
		printf("\n%s:\n", title);
	for (; spec->name; spec++) {
		snprintf(flag, sizeof(flag), "--%s %s", spec->name, spec->value ? spec->value : "");
		snprintf(lead, sizeof(lead), spec->letter ? "  -%c, %-23s" : "  %c   %-23s",
			 spec->letter ? spec->letter : ' ', flag);
		snprintf(help, sizeof(help), "%s", spec->help);
		if (spec->list_values)
			spec->list_values(help + strlen(help), sizeof(help) - strlen(help));
		print_wrapped(lead, help, HELP_WIDTH);
	}
}

static _Noreturn void print_help(const struct syntax *syntax, bool reads_trace)
{
	printf("Usage: pagetrail %s %s\n\n", syntax->name, syntax->usage);
	print_wrapped("", syntax->about, HELP_WIDTH);
	print_options("Options", syntax->options);
	if (reads_trace)
		print_options("Reading the trace", trace_options);
	if (syntax->examples)
		printf("\nExamples:\n%s", syntax->examples);
	exit(conclude(0));
}

static void add_options(struct parser *parser, const struct option_spec *spec, void *base)
{
	for (; spec->name; spec++, parser->count++) {
		size_t used = strlen(parser->letters);

		parser->longs[parser->count] =
			(struct option){ spec->name, spec->value ? required_argument : no_argument,
					 NULL, FIRST_CODE + (int)parser->count };
		parser->specs[parser->count] = spec;
		parser->bases[parser->count] = base;
		if (spec->letter)
			snprintf(parser->letters + used, 3, spec->value ? "%c:" : "%c",
				 spec->letter);
	}
}

/* An abbreviation could stop working when an option is added, so none is accepted. */
static void refuse_abbreviation(const struct syntax *syntax, const struct option_spec *spec,
				char **argv)
{
	const char *typed = argv[optind - 1 - (spec->value && optarg == argv[optind - 1])];

	if (strcspn(typed + 2, "=") != strlen(spec->name))
		misuse(syntax, "'%s' is not an option; did you mean --%s?", typed, spec->name);
}

static void apply(const struct parser *parser, const struct syntax *syntax, int code, char **argv)
{
	for (size_t i = 0; i < parser->count; i++) {
		const struct option_spec *spec = parser->specs[i];
		void *target = (char *)parser->bases[i] + spec->offset;

		if (code != spec->letter && code != parser->longs[i].val)
			continue;
		if (code >= FIRST_CODE)
			refuse_abbreviation(syntax, spec, argv);
		if (!spec->parse)
			*(bool *)target = true;
		else if (spec->parse(optarg, target) < 0)
			misuse(syntax, "--%s: %s", spec->name, last_error());
	}
}

char **parse_command_line(int argc, char **argv, const struct syntax *syntax, void *arguments,
			  void *trace)
{
	struct parser parser = { .count = 0 };
	int code, operands = 0;

	snprintf(parser.letters, sizeof(parser.letters), "%s:h", syntax->takes_command ? "+" : "");
	add_options(&parser, syntax->options, arguments);
	if (trace) {
		((struct pagetrail_options *)trace)->count_once = true;
		add_options(&parser, trace_options, trace);
	}
	parser.longs[parser.count] = (struct option){ "help", no_argument, NULL, 'h' };
	while ((code = getopt_long(argc, argv, parser.letters, parser.longs, NULL)) != -1) {
		if (code == 'h')
			print_help(syntax, trace);
		if (code == '?' && optopt > 0 && optopt < FIRST_CODE)
			misuse(syntax, "'-%c' is not an option", optopt);
		if (code == ':' || code == '?')
			misuse(syntax, code == ':' ? "%s needs a value" : "'%s' is not an option",
			       argv[optind - 1]);
		apply(&parser, syntax, code, argv);
	}
	for (; operands < (int)ARRAY_SIZE(syntax->operands) && syntax->operands[operands];
	     operands++)
		if (optind + operands >= argc)
			misuse(syntax, "%s is missing", syntax->operands[operands]);
	if (!syntax->takes_command && optind + operands < argc)
		misuse(syntax, "'%s' is one argument too many", argv[optind + operands]);
	return argv + optind;
}

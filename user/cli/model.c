#include "model/model.h"
#include "cli/cli.h"
#include "cli/output.h"
#include "cli/table.h"
#include "model/inversion.h"
#include "sim/plan.h"

#include <unistd.h>

#define CHECK_ROWS 8

struct fit_arguments {
	struct fit_options fit;
	const struct model_kind *kind;
	const char *path;
	bool replace, no_check;
};

struct generate_arguments {
	struct generate_options generate;
	struct trace_output output;
};

static int parse_kind(const char *text, void *target)
{
	return model_kind_find(text, target);
}

static int parse_pick(const char *text, void *target)
{
	*(bool *)target = !strcmp(text, "cyclic");
	return *(bool *)target || !strcmp(text, "locality")
		       ? 0
		       : fail(EINVAL, "choose locality or cyclic");
}

#define FIT_OPTION(...) OPTION(struct fit_arguments, __VA_ARGS__)
#define GENERATE_OPTION(...) OPTION(struct generate_arguments, __VA_ARGS__)

static const struct option_spec fit_options[] = {
	FIT_OPTION(kind, "kind", 'k', "KIND", parse_kind,
		   "lru-stack (stack depths), a0 (from the OPT curve), irm (page frequencies) or "
		   "wf (working-set size over time)"),
	FIT_OPTION(fit.window, "window", 0, "T", option_positive,
		   "wf: the window, in references (default 10000, or 8 snapshots)"),
	FIT_OPTION(fit.delta, "delta", 0, "N", option_positive,
		   "wf: sample every N references (default: keep the whole curve; 50 with --mu)"),
	FIT_OPTION(fit.mu, "mu", 0, "N", option_positive,
		   "wf: mark the end of a plateau longer than N (default 2000)"),
	FIT_OPTION(path, "output", 'o', "FILE", option_text, "write the model here"),
	OPTION_FORCE(struct fit_arguments, replace),
	FIT_OPTION(no_check, "no-check", 0, NULL, NULL, "do not compare the model with the trace"),
	OPTION_THREADS(struct fit_arguments, fit.threads),
	{ 0 },
};

static const struct option_spec generate_options[] = {
	GENERATE_OPTION(
		generate.count, "count", 'n', "COUNT", option_positive,
		"the length in references, before --skip-top shortens it (default: the trace's)"),
	GENERATE_OPTION(generate.seed, "seed", 0, "S", option_count,
			"the same seed gives the same string (default 0)"),
	GENERATE_OPTION(generate.skip_top, "skip-top", 0, "K", option_positive,
			"lru-stack: leave out depths under K, and scale the clock; LRU holds from "
			"K pages up"),
	GENERATE_OPTION(generate.shuffle_top, "shuffle-top", 0, NULL, NULL,
			"with --skip-top, push down a random one of the top pages"),
	GENERATE_OPTION(generate.refresh, "refresh", 0, "T", option_positive,
			"with --skip-top, reference a top page again once it has been idle for T"),
	GENERATE_OPTION(
		generate.cyclic, "pick", 0, "HOW", parse_pick,
		"wf: choose pages by the trace's locality (default), or cyclic, as in plain GENWS"),
	GENERATE_OPTION(output.format, "to", 't', "FORMAT", option_output_format,
			"ptrail (default), or any format of export"),
	GENERATE_OPTION(output.path, "output", 'o', "FILE", option_text,
			"write the trace here; - is standard output"),
	OPTION_FORCE(struct generate_arguments, output.replace),
	{ 0 },
};

static const struct syntax fit_syntax = {
	.name = "model fit",
	.usage = "TRACE --kind lru-stack|a0|irm|wf -o MODEL.json",
	.about = "Fits a model, which holds no addresses, and prints how well it reproduces the "
		 "trace's LRU, OPT and working-set curves.",
	.options = fit_options,
	.operands = { "TRACE" },
};

static const struct syntax generate_syntax = {
	.name = "model generate",
	.usage = "MODEL.json [-n COUNT] [--seed S] -o FILE",
	.about = "Generates a reference string from a model.",
	.options = generate_options,
	.operands = { "MODEL.json" },
};

static void add_check_row(struct table *table, const struct model *model,
			  const struct simulation pair[2], size_t row)
{
	const struct result *real = &pair[0].results.v[row], *made = &pair[1].results.v[row];
	bool varies = real->policy->has_window,
	     has_formula = varies && (model->kind->parts & HAS_PAGES);
	double window = (double)real->setting.size;

	table_cell(table, LEFT("policy"), "%s", real->policy->name);
	table_cell(table, RIGHT("size"), "%s", show_count(real->setting.size).text);
	table_cell(table, RIGHT("fault rate"), "%.3g", faults_per_reference(&pair[0], row));
	table_cell(table, RIGHT("model's"), "%.3g", faults_per_reference(&pair[1], row));
	table_cell(table, RIGHT("error"), "%+.1f%%", 100 * rate_error(&pair[0], &pair[1], row));
	table_cell_if(table, RIGHT("mean pages"), varies, "%.1f", real->outcome.mean_pages);
	table_cell_if(table, RIGHT("model's"), varies, "%.1f", made->outcome.mean_pages);
	table_cell_if(table, RIGHT("error"), varies, "%+.2f%%",
		      100 * (ratio(made->outcome.mean_pages, real->outcome.mean_pages) - 1));
	table_cell_if(table, OPTIONAL_RIGHT("formula: rate"), has_formula, "%.3g",
		      independent_refaults_per_reference(&model->probabilities, window));
	table_cell_if(table, OPTIONAL_RIGHT("pages"), has_formula, "%.1f",
		      independent_working_set(&model->probabilities, window));
	table_end_row(table);
}

static int check(const struct model *model, struct rewindable *trace, struct plan *plan,
		 struct simulation pair[2])
{
	struct table table = { 0 };
	struct source *source;
	char window[24];
	int error;

	snprintf(window, sizeof(window), "%" PRIu64, model->window);
	plan->windows = model->window ? window : NULL;
	TRY(plan_add_policies(plan, "lru,opt,ws"));
	TRY(plan_run(plan, trace, &pair[0]));
	TRY(model_generate(model, &(struct generate_options){ 0 }, &source));
	error = plan_repeat(&pair[0], source, &pair[1]);
	source_free(source);
	TRY(error);
	clear_status();
	for (size_t row = 0; row < pair[0].results.n; row++)
		add_check_row(&table, model, pair, row);
	putchar('\n');
	table_print(&table, "", terminal_width(STDOUT_FILENO));
	return 0;
}

static int describe_fit(const struct model *model, struct rewindable *trace,
			const struct fit_arguments *arguments)
{
	struct plan plan = { .threads = arguments->fit.threads,
			     .rows = CHECK_ROWS,
			     .windows_in_references = true };
	struct simulation pair[2] = { 0 };
	int error = 0;

	printf("%s model of %s references to %s pages\n", model->kind->name,
	       show_count(model->references).text, show_count(model->pages).text);
	if (model->kind->parts & HAS_CURVE)
		printf("window %s: %s points, of %s in the whole curve; it satisfies Theorem 1\n",
		       show_count(model->window).text, show_count(model->w.n + model->f.n).text,
		       show_count(model->whole_points).text);
	if (!arguments->no_check)
		error = check(model, trace, &plan, pair);
	simulation_free(&pair[0]);
	simulation_free(&pair[1]);
	free(plan.policies.v);
	return error;
}

static int fit(int argc, char **argv)
{
	struct fit_arguments arguments = { 0 };
	struct simulation first_pass = { 0 };
	struct rewindable trace = { 0 };
	struct outfile *file = NULL;
	struct model model = { 0 };
	int error;

	trace.path = *parse_command_line(argc, argv, &fit_syntax, &arguments, &trace.options);
	if (!arguments.kind || !arguments.path)
		misuse(&fit_syntax, "%s is missing", arguments.kind ? "-o MODEL.json" : "--kind");
	if (arguments.kind != &model_wf && (arguments.fit.delta || arguments.fit.mu))
		misuse(&fit_syntax, "--delta and --mu are for --kind wf");
	model.kind = arguments.kind;
	error = outfile_open(arguments.path, arguments.replace, &file);
	if (!error)
		error = model_fit(&model, &trace, &first_pass, &arguments.fit);
	simulation_free(&first_pass);
	if (!error)
		error = model_save(&model, file);
	if (!error && !file->is_stream)
		error = describe_fit(&model, &trace, &arguments);
	if (!error)
		error = outfile_publish(file);
	outfile_close(file);
	model_free(&model);
	rewindable_close(&trace);
	return conclude(error);
}

static int generate(int argc, char **argv)
{
	struct generate_arguments arguments = { 0 };
	const char *path = *parse_command_line(argc, argv, &generate_syntax, &arguments, NULL);
	struct source *source = NULL;
	struct model model = { 0 };
	int error;

	if (!arguments.output.path)
		misuse(&generate_syntax, "-o FILE is missing");
	if ((arguments.generate.refresh || arguments.generate.shuffle_top) &&
	    !arguments.generate.skip_top)
		misuse(&generate_syntax, "--refresh and --shuffle-top need --skip-top");
	error = model_load(path, &model);
	if (!error)
		error = model_generate(&model, &arguments.generate, &source);
	if (!error)
		error = trace_output_open(&arguments.output);
	if (!error)
		error = pump(source, arguments.output.sink);
	source_free(source);
	model_free(&model);
	return conclude(trace_output_close(&arguments.output, error));
}

int command_model(int argc, char **argv)
{
	static const struct option_spec none[] = { { 0 } };
	static const struct syntax syntax = {
		.name = "model",
		.usage = "(fit | generate) ...",
		.about = "Turns a trace into a small model that can be shared, and a model back "
			 "into a trace. Each of the two has a --help of its own.",
		.examples = "  pagetrail model fit app.ptrail --kind lru-stack -o app.json\n"
			    "  pagetrail model generate app.json --seed 1 -o synthetic.ptrail\n",
		.options = none,
		.takes_command = true,
	};

	if (argc > 1 && !strcmp(argv[1], "fit"))
		return fit(argc - 1, argv + 1);
	if (argc > 1 && !strcmp(argv[1], "generate"))
		return generate(argc - 1, argv + 1);
	parse_command_line(argc, argv, &syntax, NULL, NULL);
	misuse(&syntax, "choose fit or generate");
}

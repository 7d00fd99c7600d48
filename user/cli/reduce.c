#include "cli/cli.h"
#include "cli/output.h"
#include "reduce/reducer.h"

#define STEPS_MAX 8

/* The target of one reducer's flag. */
struct reducer_flag {
	struct arguments *arguments;
	enum reduction_kind kind;
};

struct arguments {
	struct reducer_flag flags[REDUCTION_KINDS];
	struct reduce_options steps[STEPS_MAX];
	size_t step_count;
	struct trace_output output;
	enum order order;
	uint64_t seed;
	bool untimed;
};

/* Passes batches on, and counts them. */
struct counter {
	struct sink sink;
	struct sink *next;
	struct trace_totals totals;
};

static int add_step(const char *text, void *target)
{
	const struct reducer_flag *flag = target;
	struct arguments *arguments = flag->arguments;
	struct reduce_options step = { .kind = flag->kind };

	if (arguments->step_count == STEPS_MAX)
		return fail(E2BIG, "one command can chain at most %d reducers", STEPS_MAX);
	TRY(parse_count(text, &step.parameter));
	arguments->steps[arguments->step_count++] = step;
	return reduce_check(&step);
}

#define REDUCE_OPTION(...) OPTION(struct arguments, __VA_ARGS__)

static const struct option_spec other_options[] = {
	REDUCE_OPTION(untimed, "untimed", 0, NULL, NULL, "with --stack, keep no times (Method 1)"),
	REDUCE_OPTION(order, "order", 0, "ORDER", option_order,
		      "with --snapshot: stride (default), linear (Method 2) or random"),
	REDUCE_OPTION(seed, "seed", 0, "N", option_count, "for --order random"),
	REDUCE_OPTION(output.path, "output", 'o', "FILE", option_text,
		      "write the .ptrail file here; - is standard output"),
	OPTION_FORCE(struct arguments, output.replace),
	{ 0 },
};

static struct option_spec options[REDUCTION_KINDS + ARRAY_SIZE(other_options)];

/* Fills `options` with a flag for each reducer that has one, and then the rest. */
static void list_options(struct arguments *arguments)
{
	struct option_spec *option = options;

	for (enum reduction_kind kind = 0; kind < REDUCTION_KINDS; kind++) {
		const struct reduction_traits *traits = &reduction_traits[kind];
		struct reducer_flag *flag = &arguments->flags[kind];

		*flag = (struct reducer_flag){ arguments, kind };
		if (traits->parameter_name)
			*option++ =
				(struct option_spec){ .name = traits->name,
						      .value = traits->parameter_name,
						      .parse = add_step,
						      .offset = (char *)flag - (char *)arguments,
						      .help = traits->help };
	}
	memcpy(option, other_options, sizeof(other_options));
}

static const struct syntax syntax = {
	.name = "reduce",
	.usage = "TRACE (--sad K | --olr K | --stack D | --snapshot T) -o FILE",
	.about = "Shrinks a trace. Several reducers apply in the order given, and the file records "
		 "them all. K and D go up to 16777216.",
	.examples = "  pagetrail reduce netscape.bz2 --sad 100 -o netscape.ptrail\n"
		    "  valgrind --tool=lackey --trace-mem=yes --log-fd=3 ls 3>&1 >/dev/null |\n"
		    "      pagetrail reduce - --sad 100 -o ls.ptrail\n",
	.options = options,
	.operands = { "TRACE" },
};

static int count_begin(struct sink *sink, const struct trace_header *header)
{
	struct sink *next = ((struct counter *)sink)->next;

	return next->begin(next, header);
}

static int count_put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct counter *counter = (struct counter *)sink;

	totals_add(&counter->totals, batch);
	return counter->next->put(counter->next, batch);
}

static int count_finish(struct sink *sink)
{
	struct sink *next = ((struct counter *)sink)->next;

	return next->finish(next);
}

static int reduce(struct arguments *arguments, struct source *source, struct sink **reducers)
{
	struct counter counter = { { count_begin, count_put, count_finish, NULL },
				   arguments->output.sink,
				   { 0 } };
	struct sink *first = &counter.sink;

	for (size_t i = arguments->step_count; i--; first = reducers[i]) {
		struct reduce_options *step = &arguments->steps[i];

		step->order = arguments->order;
		step->seed = arguments->seed;
		if (step->kind == REDUCTION_STACK && arguments->untimed)
			step->kind = REDUCTION_STACK_UNTIMED;
		TRY(reducer_new(step, first, &reducers[i]));
	}
	TRY(pump(source, first));
	TRY(outfile_publish(arguments->output.file));
	say("kept %s of %s references (%.1f times fewer) in %s",
	    show_count(counter.totals.references).text,
	    show_count(counter.totals.original_references).text,
	    ratio((double)counter.totals.original_references, (double)counter.totals.references),
	    show_bytes((double)arguments->output.file->size).text);
	return 0;
}

int command_reduce(int argc, char **argv)
{
	struct arguments arguments = { .order = ORDER_STRIDE };
	struct pagetrail_options reading = { 0 };
	struct sink *reducers[STEPS_MAX] = { 0 };
	struct source *source = NULL;
	const char *path;
	int error;

	list_options(&arguments);
	path = *parse_command_line(argc, argv, &syntax, &arguments, &reading);
	if (!arguments.step_count && !reading.page_size)
		misuse(&syntax, "choose a reducer: --sad, --olr, --stack or --snapshot");
	if (!arguments.output.path)
		misuse(&syntax, "-o FILE is missing");
	error = trace_output_open(&arguments.output);
	if (!error)
		error = open_for_copy(path, &reading, &source);
	/* What a reducer drops under --per-process may be needed to count a page once. */
	if (!error && !source->header.counts_once)
		source->header.has_residency = false;
	if (!error)
		error = reduce(&arguments, source, reducers);
	for (size_t i = 0; i < STEPS_MAX; i++)
		sink_free(reducers[i]);
	source_free(source);
	return conclude(trace_output_close(&arguments.output, error));
}

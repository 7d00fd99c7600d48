#include "cli/cli.h"
#include "cli/output.h"
#include "reduce/reducer.h"

#define STEPS_MAX 8

struct arguments {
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

static int add_step(struct arguments *arguments, enum reduction_kind kind, const char *text)
{
	struct reduce_options step = { .kind = kind };

	if (arguments->step_count == STEPS_MAX)
		return fail(E2BIG, "one command can chain at most %d reducers", STEPS_MAX);
	TRY(parse_count(text, &step.parameter));
	arguments->steps[arguments->step_count++] = step;
	return reduce_check(&step);
}

static int parse_sad(const char *text, void *target)
{
	return add_step(target, REDUCTION_SAD, text);
}

static int parse_olr(const char *text, void *target)
{
	return add_step(target, REDUCTION_OLR, text);
}

static int parse_stack(const char *text, void *target)
{
	return add_step(target, REDUCTION_STACK, text);
}

static int parse_snapshot(const char *text, void *target)
{
	return add_step(target, REDUCTION_SNAPSHOT, text);
}

#define REDUCE_OPTION(...) OPTION(struct arguments, __VA_ARGS__)

static const struct option_spec options[] = {
	{ "sad", 0, "K", parse_sad, 0,
	  "Safely Allowed Drop: LRU and OPT stay exact from K pages up" },
	{ "olr", 0, "K", parse_olr, 0, "the shortest trace on which LRU is exact from K pages up" },
	{ "stack", 0, "D", parse_stack, 0,
	  "drop hits to the top D-1 pages of the LRU stack (Smith's Method 1*)" },
	REDUCE_OPTION(untimed, "untimed", 0, NULL, NULL, "with --stack, keep no times (Method 1)"),
	{ "snapshot", 0, "T", parse_snapshot, 0,
	  "keep the set of pages in every T references (Method 2*)" },
	REDUCE_OPTION(order, "order", 0, "ORDER", option_order,
		      "with --snapshot: stride (default), linear (Method 2) or random"),
	REDUCE_OPTION(seed, "seed", 0, "N", option_count, "for --order random"),
	REDUCE_OPTION(output.path, "output", 'o', "FILE", option_text,
		      "write the .ptrail file here; - is standard output"),
	OPTION_FORCE(struct arguments, output.replace),
	{ 0 },
};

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
	const char *path = *parse_command_line(argc, argv, &syntax, &arguments, &reading);
	struct sink *reducers[STEPS_MAX] = { 0 };
	struct source *source = NULL;
	int error;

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

#include "model/replay.h"
#include "cli/cli.h"

#include <unistd.h>

struct arguments {
	struct replay_options replay;
	bool flat_out;
};

#define REPLAY_OPTION(...) OPTION(struct arguments, __VA_ARGS__)

static const struct option_spec options[] = {
	REPLAY_OPTION(replay.speed, "speed", 0, "X", option_real,
		      "play at X times the recorded pace (default 1)"),
	REPLAY_OPTION(replay.rate, "rate", 0, "N", option_real,
		      "play N references a second, for a trace without times"),
	REPLAY_OPTION(flat_out, "flat-out", 0, NULL, NULL,
		      "play as fast as possible, as a trace without times does"),
	REPLAY_OPTION(replay.memory_limit, "max-memory", 0, "SIZE", option_bytes,
		      "refuse a trace that needs more (default: half of this machine's memory)"),
	REPLAY_OPTION(replay.prefault, "prefault", 0, NULL, NULL,
		      "make all the pages resident first"),
	REPLAY_OPTION(replay.own_pages, "own-pages", 0, "N", option_count,
		      "let the replay's own code and stack stand in for the N hottest pages "
		      "(default 10)"),
	{ 0 },
};

static const struct syntax syntax = {
	.name = "replay",
	.usage = "TRACE [--speed X | --rate N | --flat-out]",
	.about = "Maps one compact region and touches the trace's pages in it, to put the same "
		 "demand for memory on this machine.",
	.options = options,
	.operands = { "TRACE" },
};

static int replay(struct rewindable *trace, const struct replay_options *chosen,
		  struct script *script, struct replay_result *result)
{
	TRY(script_compile(trace, chosen, script));
	TRY(replay_prepare(script, chosen, result));
	say("process %d is replaying %s references to %s at %p, %s%s", getpid(),
	    show_count(script->references).text,
	    show_bytes((double)(script->pages * script->page_size)).text, (void *)result->region,
	    script->duration_ns ? "over " : "flat out",
	    script->duration_ns ? show_duration(script->duration_ns).text : "");
	TRY(replay_play(script, result));
	printf("replayed %s references in %s", show_count(script->references).text,
	       show_duration(result->elapsed_ns).text);
	if (result->missed)
		printf("; fell behind at %s of %s steps, by up to %s",
		       show_count(result->missed).text, show_count(result->deadlines).text,
		       show_duration(result->worst_lag_ns).text);
	puts(result->deadlines && !result->missed ? ", on time" : "");
	return 0;
}

int command_replay(int argc, char **argv)
{
	struct arguments arguments = { .replay = { .speed = 1,
						   .own_pages = REPLAY_OWN_PAGES,
						   .memory_limit =
							   (uint64_t)sysconf(_SC_PHYS_PAGES) *
							   sysconf(_SC_PAGESIZE) / 2 } };
	struct replay_result result = { 0 };
	struct rewindable trace = { 0 };
	struct script script;
	int error;

	trace.path = *parse_command_line(argc, argv, &syntax, &arguments, &trace.options);
	if (arguments.replay.speed <= 0)
		misuse(&syntax, "--speed must be above 0; for no pacing use --flat-out");
	if (arguments.flat_out)
		arguments.replay.speed = arguments.replay.rate = 0;
	error = replay(&trace, &arguments.replay, &script, &result);
	replay_free(&script, &result);
	rewindable_close(&trace);
	return conclude(error);
}

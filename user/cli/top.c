#include "capture/recorder.h"
#include "cli/capture_values.h"
#include "cli/cli.h"
#include "cli/top/display.h"
#include "cli/top/screen.h"

#include <unistd.h>

struct arguments {
	struct record_options record;
	struct top_state state;
	struct display display;
};

static int parse_windows(const char *text, void *target)
{
	struct top_windows *windows = target;
	char item[32];

	windows->count = 0;
	for (const char *end; text; text = *end ? end + 1 : NULL) {
		end = strchrnul(text, ',');
		if (windows->count == TOP_WINDOWS_MAX)
			return fail(E2BIG, "there is room for %d windows", TOP_WINDOWS_MAX);
		snprintf(item, sizeof(item), "%.*s", (int)(end - text), text);
		TRY(option_duration(item, &windows->ns[windows->count++]));
	}
	return 0;
}

static int parse_level(const char *text, void *target)
{
	static const char *const names[TOP_LEVELS] = { "service", "process", "mapping" };

	for (enum top_level level = 0; level < TOP_LEVELS; level++) {
		*(enum top_level *)target = level;
		if (!strcmp(text, names[level]))
			return 0;
	}
	return fail(EINVAL, "choose service, process or mapping");
}

#define TOP_OPTION(...) OPTION(struct arguments, __VA_ARGS__)

static const struct option_spec options[] = {
	TOP_OPTION(record.pids, "pid", 'p', "PID", option_pids,
		   "watch this process and its descendants; may be repeated"),
	TOP_OPTION(record.cgroup, "cgroup", 0, "PATH", option_text,
		   "watch whatever is in this cgroup"),
	TOP_OPTION(record.each_cgroup, "each-cgroup", 0, "PATTERN", option_text,
		   "watch every cgroup that matches, each as a service"),
	TOP_OPTION(record.no_children, "no-children", 0, NULL, NULL, "do not follow children"),
	TOP_OPTION(display.view.level, "by", 0, "LEVEL", parse_level,
		   "show rows down to service, process or mapping (default: service with "
		   "--each-cgroup, and otherwise process)"),
	TOP_OPTION(state.windows, "windows", 0, "TIMES", parse_windows,
		   "show the working sets of these windows (default 10s,1m,10m)"),
	TOP_OPTION(state.idle_ns, "idle", 0, "TIME", option_duration,
		   "call a page cold once it has been idle this long (default 30s)"),
	TOP_OPTION(record.backend.interval_ns, "interval", 'i', "TIME", option_duration,
		   "time between snapshots, if the budget allows (default 1s)"),
	TOP_OPTION(record.duration_ns, "duration", 'd', "TIME", option_duration,
		   "stop after this long"),
	TOP_OPTION(record.max_overhead, "max-overhead", 0, "PERCENT", option_percent,
		   "the budget: what the targets lose and top uses, in percent of one CPU "
		   "(default 1)"),
	TOP_OPTION(record.sample, "sample", 0, "N|auto", option_sample_or_auto,
		   "watch one page in N (default auto)"),
	TOP_OPTION(record.backend.name, "backend", 0, "NAME", option_backend, "as for record"),
	TOP_OPTION(record.backend.clear, "clear", 0, "HOW", option_clear, "as for record"),
	TOP_OPTION(record.backend.allow_write_protect, "write-protect", 0, NULL, NULL,
		   "as for record"),
	{ 0 },
};

static const struct syntax syntax = {
	.name = "top",
	.usage = "(-p PID | --cgroup PATH | --each-cgroup PATTERN)",
	.about = "Shows how much memory is resident, in use and cold, as it happens, and writes no "
		 "file. It needs root. NOW is what was touched in the last interval, whose length "
		 "is under EVERY. A + marks a window that is not yet full, a ~ estimates from a "
		 "sample, "
		 "and a ! a snapshot that may lack pages. Into a pipe, it prints the table at each "
		 "interval.",
	.examples = "  sudo pagetrail top --each-cgroup 'system.slice/*.service'\n"
		    "  sudo pagetrail top -p $(pidof redis-server) --by mapping -d 1m | tail -20\n",
	.options = options,
};

static int on_ready(void *context)
{
	return display_start(&((struct arguments *)context)->display);
}

static void on_change(void *context, const char *name, bool is_there)
{
	top_state_change(&((struct arguments *)context)->state, name, is_there);
}

static int on_snapshot(void *context, const char *name, const struct taken_snapshot *taken,
		       const struct usage *usage)
{
	return top_state_add(&((struct arguments *)context)->state, name, taken, usage);
}

/* The message itself may be what cannot be written. */
static void give_up(void)
{
	alarm(1);
	screen_restore_at_once();
	say("top was stuck on a lock or a file that a target holds up");
	_exit(EXIT_FAILURE);
}

static void check_usage(const struct record_options *chosen)
{
	if (!chosen->pids.n && !chosen->cgroup && !chosen->each_cgroup)
		misuse(&syntax,
		       "say what to watch: -p PID, --cgroup PATH or --each-cgroup PATTERN");
	if (chosen->each_cgroup && (chosen->pids.n || chosen->cgroup))
		misuse(&syntax, "--each-cgroup cannot be combined with other targets");
	if (chosen->backend.interval_ns < 10 * MILLISECOND)
		misuse(&syntax, "--interval must be at least 10ms");
}

int command_top(int argc, char **argv)
{
	struct arguments arguments = {
		.record = { .backend.interval_ns = SECOND,
			    .max_overhead = 0.01,
			    .sample = SAMPLE_AUTO,
			    .on_stuck = give_up },
		.state = { .windows = { { 10 * SECOND, 60 * SECOND, 600 * SECOND }, 3 },
			   .idle_ns = 30 * SECOND },
		.display = { .state = &arguments.state, .view.level = TOP_LEVELS },
	};
	struct record_options *chosen = &arguments.record;
	struct display *display = &arguments.display;
	struct record_result result;
	int error, shown;

	parse_command_line(argc, argv, &syntax, &arguments, NULL);
	check_usage(chosen);
	chosen->watcher = &(struct record_watcher){ &arguments, on_ready, on_change, on_snapshot };
	arguments.state.single_name = chosen->cgroup ? chosen->cgroup : "total";
	display->period_ns =
		MAX(MIN(chosen->backend.interval_ns, isatty(STDOUT_FILENO) ? SECOND : UINT64_MAX),
		    100 * MILLISECOND);
	if (display->view.level == TOP_LEVELS)
		display->view.level = chosen->each_cgroup ? BY_SERVICE : BY_PROCESS;
	error = display_prepare(display);
	if (!error)
		error = record(chosen, &result);
	shown = display_stop(display);
	top_state_free(&arguments.state);
	free(chosen->pids.v);
	if (!error && result.failures && !result.progress.totals.snapshots)
		error = fail(EIO, "none of the cgroups could be watched");
	return conclude(error < 0 ? error : shown);
}

#include "base/clock.h"
#include "capture/kernel.h"
#include "capture/recording.h"

#include <sys/prctl.h>
#include <sys/resource.h>

/* How long a command gets to end after the signal that ended the recording. */
#define COMMAND_GRACE (500 * MILLISECOND)
/* Signals often come in pairs, so only one that comes this long after the end is taken as
 * impatience. */
#define SIGNAL_GRACE (2 * SECOND)

/* Each process takes five descriptors. */
static void allow_many_descriptors(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static int find_targets(struct recording *recording)
{
	const struct record_options *options = recording->options;

	allow_many_descriptors();
	if (options->cgroup)
		TRY(cgroup_resolve(options->cgroup, &recording->cgroup));
	recording->roster.cgroup = recording->cgroup;
	vec_for_each(pid, &options->pids)
		TRY(roster_add(&recording->roster, (pid_t)*pid, true));
	return roster_discover(&recording->roster);
}

static int launch(struct recording *recording)
{
	const struct record_options *options = recording->options;
	struct command *command = &recording->result->command;
	bool streams = !strcmp(options->output.path, "-") ||
		       (options->full_path && !strcmp(options->full_path, "-"));
	int error;

	/* A daemon's parent exits at once; this keeps the daemon among our descendants. */
	recording->roster.adopts_orphans =
		!options->no_children && prctl(PR_SET_CHILD_SUBREAPER, 1) == 0;
	signal(SIGCHLD, SIG_DFL);
	TRY(command_start(command, options->command, &recording->original_mask, streams));
	allow_many_descriptors();
	error = roster_add(&recording->roster, command->pid, false);
	return error == -ESRCH ? 0 : error;
}

static void abandon(void *context)
{
	struct recording *recording = context;

	collector_drain(&recording->collector, now_ns() + SIGNAL_GRACE);
	if (recording->options->terminate && recording->result->command.pid &&
	    !recording->result->command.has_ended)
		kill(recording->result->command.pid, SIGTERM);
	recording->options->on_stuck();
}

static int start_watchdog(struct recording *recording)
{
	uint64_t duration = recording->options->duration_ns;

	recording->watchdog =
		(struct watchdog){ recording->signal_fd, duration ? now_ns() + duration : 0,
				   abandon, recording };
	return watchdog_start(&recording->watchdog);
}

/* Everything that can be refused comes before anything that touches a target. */
static int prepare(struct recording *recording)
{
	const struct record_options *options = recording->options;
	struct roster *roster = &recording->roster;

	TRY(kernel_check_proc());
	TRY(catch_signals(recording));
	TRY(start_watchdog(recording));
	recording->pauser.limit_ns =
		options->pause_limit_ns ? options->pause_limit_ns : PAUSE_LIMIT_DEFAULT;
	roster->follows_children = !options->no_children;
	roster->rule = (struct sample_rule){ 1, options->seed };
	if (!options->command)
		TRY(find_targets(recording));
	TRY(backend_open(&options->backend, &roster->backend));
	TRY(outputs_open(recording));
	recording->max_overhead = options->max_overhead;
	meter_start(&recording->meter, &roster->backend->prices, options->max_overhead);
	recording->round = (struct round){ roster, &recording->meter, options->backend.interval_ns,
					   .is_indivisible = options->pause };
	return options->command ? launch(recording) : 0;
}

/* Ctrl-C reaches the command too, and an exit shows in its pidfd just before it can be reaped. */
static void await_command(struct recording *recording)
{
	struct command *command = &recording->result->command;
	bool may_end = recording->was_signalled || recording->options->terminate ||
		       !roster_is_live(&recording->roster);
	uint64_t deadline = now_ns() + (may_end ? COMMAND_GRACE : 0);

	command_reap(command);
	if (!command->has_ended && recording->options->terminate) {
		kill(command->pid, SIGTERM);
		command->was_terminated = true;
	}
	while (!command->has_ended && now_ns() < deadline) {
		sleep_until(now_ns() + MILLISECOND);
		command_reap(command);
	}
}

int record(const struct record_options *options, struct record_result *result)
{
	struct recording recording = { .options = options, .result = result, .signal_fd = -1 };
	int error, stopped;

	*result = (struct record_result){ 0 };
	error = prepare(&recording);
	if (!error)
		error = run_recording(&recording);
	pauser_free(&recording.pauser);
	watchdog_stop(&recording.watchdog);
	if (!collector_drain(&recording.collector, now_ns() + SIGNAL_GRACE))
		release_signals(&recording);
	stopped = collector_stop(&recording.collector);
	result->progress = collector_progress(&recording.collector);
	result->longest_stall_ns = recording.meter.longest_stall_ns;
	if (!error)
		advise_on_sparse_recording(&recording, &result->progress.totals);
	if (result->command.pid)
		await_command(&recording);
	collector_free(&recording.collector);
	meter_free(&recording.meter);
	round_free(&recording.round);
	roster_free(&recording.roster);
	backend_close(recording.roster.backend);
	close_if_open(&recording.signal_fd);
	free(recording.watched.v);
	free(recording.cgroup);
	return stopped < 0 ? stopped : error;
}

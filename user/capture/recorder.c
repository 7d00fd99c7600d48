#include "base/clock.h"
#include "capture/kernel.h"
#include "capture/services.h"

#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/resource.h>

/* How long a command gets to end after the signal that ended the recording. */
#define COMMAND_GRACE (500 * MILLISECOND)
/*
 * Signals often come in pairs, so only one that comes this long after the end is taken as
 * impatience.
 */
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

	if (options->cgroup)
		TRY(cgroup_resolve(options->cgroup, &recording->cgroup));
	else if (options->service)
		TRY(cgroup_of_service(options->service, &recording->cgroup));
	recording->target_set.cgroup = recording->cgroup;
	vec_for_each(pid, &options->pids)
		TRY(target_set_add(&recording->target_set, (pid_t)*pid, true));
	return target_set_discover(&recording->target_set);
}

static int launch(struct recording *recording)
{
	const struct record_options *options = recording->options;
	struct command *command = &recording->recorder->result->command;
	bool streams = !strcmp(options->output.path, "-") ||
		       (options->full_path && !strcmp(options->full_path, "-"));
	int error;

	/* A daemon's parent exits at once; this keeps the daemon among our descendants. */
	recording->target_set.adopts_orphans =
		!options->no_children && prctl(PR_SET_CHILD_SUBREAPER, 1) == 0;
	signal(SIGCHLD, SIG_DFL);
	TRY(command_start(command, options->command, &recording->recorder->original_mask, streams));
	allow_many_descriptors();
	error = target_set_add(&recording->target_set, command->pid, false);
	return error == -ESRCH ? 0 : error;
}

static void abandon(void *context)
{
	struct recorder *recorder = context;
	const struct command *command = &recorder->result->command;

	collector_drain(&recorder->collector, now_ns() + SIGNAL_GRACE);
	if (recorder->options->terminate && command->pid && !command->has_ended)
		kill(command->pid, SIGTERM);
	recorder->options->on_stuck();
}

static int prepare(struct recorder *recorder)
{
	const struct record_options *options = recorder->options;

	TRY(kernel_check_proc());
	TRY(catch_signals(recorder));
	/* A command must not inherit the higher limit. */
	if (!options->command)
		allow_many_descriptors();
	recorder->exits_fd = epoll_create1(EPOLL_CLOEXEC);
	if (recorder->exits_fd < 0)
		return fail_errno("cannot watch for exits");
	recorder->collector.metrics_path = options->metrics_path;
	recorder->collector.output = options->output.path;
	recorder->collector.max_overhead = options->max_overhead;
	recorder->watchdog =
		(struct watchdog){ recorder->signal_fd,
				   options->duration_ns ? now_ns() + options->duration_ns : 0,
				   abandon, recorder };
	return watchdog_start(&recorder->watchdog);
}

int recorder_open_backend(struct recorder *recorder)
{
	TRY(backend_open(&recorder->options->backend, &recorder->backend));
	process_meter_start(&recorder->meter, &recorder->backend->prices);
	return 0;
}

int recorder_start_threads(struct recorder *recorder)
{
	const struct record_watcher *watcher = recorder->options->watcher;

	TRY(collector_start(&recorder->collector));
	if (watcher)
		TRY(watcher->on_ready(watcher->context));
	/* The cost of opening the outputs is not that of any snapshot. */
	process_meter_take(&recorder->meter);
	return 0;
}

/* A daemon can become our child just as the last process that we know of exits. */
static int has_targets(struct target_set *set)
{
	if (!target_set_is_live(set) && set->adopts_orphans) {
		set->quiet_rounds = 0;
		TRY(target_set_discover(set));
	}
	return target_set_is_live(set);
}

static int run_to_end(struct recording *recording)
{
	struct recorder *recorder = recording->recorder;
	int is_live = true;

	TRY(recording_start(recording));
	while (!recorder->was_signalled && now_ns() < recording->timing.end_ns) {
		TRY(is_live = has_targets(&recording->target_set));
		if (!is_live)
			break;
		if (now_ns() >= recording->wake_ns)
			TRY(recording_advance(recording));
		TRY(wait_for_events(recorder, MIN(recording->wake_ns, recording->timing.end_ns)));
		/* The only news of a store that is still open is its failure. */
		if (recorder->has_news)
			return 0;
	}
	return recording_end(recording, is_live);
}

/* Everything that can be refused comes before anything that touches a target. */
static int record_one(struct recorder *recorder)
{
	struct recording *recording;

	TRY(recording_new(recorder, &recording));
	if (!recorder->options->command)
		TRY(find_targets(recording));
	TRY(recorder_open_backend(recorder));
	TRY(recording_open(recording));
	TRY(recorder_start_threads(recorder));
	meter_start(&recording->meter, &recorder->meter, recording->max_overhead);
	if (recorder->options->command)
		TRY(launch(recording));
	return run_to_end(recording);
}

/* Ctrl-C reaches the command too, and an exit shows in its pidfd just before it can be reaped. */
static void await_command(struct recorder *recorder, const struct target_set *set)
{
	struct command *command = &recorder->result->command;
	bool may_end =
		recorder->was_signalled || recorder->options->terminate || !target_set_is_live(set);
	uint64_t deadline = now_ns() + (may_end ? COMMAND_GRACE : 0);

	command_reap(command);
	if (!command->has_ended && recorder->options->terminate) {
		kill(command->pid, SIGTERM);
		command->was_terminated = true;
	}
	while (!command->has_ended && now_ns() < deadline) {
		sleep_until(now_ns() + MILLISECOND);
		command_reap(command);
	}
}

void record_result_add(struct record_result *result, const struct progress *progress)
{
	result->recordings += progress->bytes > 0;
	result->progress.bytes += progress->bytes;
	result->progress.totals.snapshots += progress->totals.snapshots;
	result->progress.sad.largest_k =
		MAX(result->progress.sad.largest_k, progress->sad.largest_k);
	result->progress.sad.references += progress->sad.references;
	result->progress.sad.kept += progress->sad.kept;
	cost_add(&result->progress.totals.cost, &progress->totals.cost);
}

/* Returns the recording's own failure to write, if it is alone, and else `error`. */
static int conclude_recording(struct recording *recording, int error)
{
	struct recorder *recorder = recording->recorder;
	struct record_result *result = recorder->result;
	int failure = collector_failure(&recorder->collector, &recording->store);

	result->longest_stall_ns = MAX(result->longest_stall_ns, recording->meter.longest_stall_ns);
	if (recording->name) {
		if (failure < 0 && !error)
			notice("%s: %s", recording->name, last_error());
		result->failures += failure < 0;
		record_result_add(result, &recording->store.progress);
		return error;
	}
	result->progress = recording->store.progress;
	if (!error)
		advise_on_sparse_recording(recording, &result->progress.totals);
	if (result->command.pid)
		await_command(recorder, &recording->target_set);
	return failure < 0 ? failure : error;
}

int record(const struct record_options *options, struct record_result *result)
{
	struct recorder recorder = {
		.options = options, .result = result, .signal_fd = -1, .exits_fd = -1
	};
	struct services services = { 0 };
	int error;

	*result = (struct record_result){ 0 };
	error = prepare(&recorder);
	if (!error)
		error = options->each_cgroup ? record_each_cgroup(&recorder, &services)
					     : record_one(&recorder);
	vec_for_each(recording, &recorder.recordings)
		pauser_free(&(*recording)->pauser);
	watchdog_stop(&recorder.watchdog);
	if (!collector_drain(&recorder.collector, now_ns() + SIGNAL_GRACE))
		release_signals(&recorder);
	collector_stop(&recorder.collector);
	result->failures = recorder.collector.failures;
	while (recorder.recordings.n) {
		error = conclude_recording(recorder.recordings.v[0], error);
		recording_free(recorder.recordings.v[0]);
	}
	services_free(&services);
	collector_free(&recorder.collector);
	process_meter_free(&recorder.meter);
	backend_close(recorder.backend);
	close_if_open(&recorder.signal_fd);
	close_if_open(&recorder.exits_fd);
	free(recorder.recordings.v);
	return error;
}

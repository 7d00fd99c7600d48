#include "capture/recorder.h"

#include "base/clock.h"
#include "base/random.h"
#include "capture/pause.h"
#include "capture/schedule.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/utsname.h>
#include <unistd.h>

/* How long a command gets to end after the signal that ended the recording. */
#define COMMAND_GRACE (500 * MILLISECOND)
/* Signals often come in pairs, so only one that comes this long after the end is taken as
 * impatience. */
#define SIGNAL_GRACE (2 * SECOND)
#define PEEK_DELAY (500 * MICROSECOND)
#define PEEK_INTERVAL_MIN (5 * MILLISECOND)

struct recorder {
	const struct record_options *options;
	struct record_result *result;
	struct backend *backend;
	struct roster roster;
	char *cgroup;
	struct collector collector;
	struct schedule schedule;
	int signal_fd;
	sigset_t original_mask;
	VEC(struct pollfd) watched;
	uint64_t origin_ns; /* on the monotonic clock, when the trace's time was `base_ns` */
	uint64_t base_ns, tick, snapshot;
	uint64_t peek_ns; /* spent in this interval; 0 before the peek */
	uint32_t next_flags;
	bool was_signalled;
};

/* A broken pipe or a file-size limit must come as an error, which blocking their signals achieves.
 */
static int catch_signals(struct recorder *recorder)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGTERM);
	if (signal(SIGHUP, SIG_IGN) != SIG_IGN) {
		signal(SIGHUP, SIG_DFL);
		sigaddset(&set, SIGHUP);
	}
	recorder->signal_fd = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
	sigaddset(&set, SIGPIPE);
	sigaddset(&set, SIGXFSZ);
	sigprocmask(SIG_BLOCK, &set, &recorder->original_mask);
	return recorder->signal_fd < 0 ? fail_errno("cannot catch signals") : 0;
}

/* Each process takes five descriptors. */
static void allow_many_descriptors(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static struct trace_header new_header(const struct recorder *recorder)
{
	struct trace_header header = header_new(recorder->backend->type->name);
	struct utsname system;

	if (uname(&system) == 0)
		snprintf(header.kernel, sizeof(header.kernel), "%s", system.release);
	header.order = recorder->options->order;
	header.seed = recorder->options->seed;
	header.has_snapshots = header.has_time = header.has_processes = true;
	header.time_unit_ns = MICROSECOND;
	header.interval_ns = recorder->options->backend.interval_ns;
	header.start_unix_ns = clock_ns(CLOCK_REALTIME);
	snprintf(header.recording, sizeof(header.recording), "%016" PRIx64,
		 mix64(header.start_unix_ns) ^ mix64(getpid()));
	return header;
}

/* Continues after the furthest point that any of the outputs had reached. */
static int open_output(struct recorder *recorder, const struct archive_options *options,
		       struct trace_header *header)
{
	struct archive *archive =
		&recorder->collector.archives[recorder->collector.archive_count++];
	const struct trace_header *end = &archive->header;

	TRY(archive_open(archive, options, header));
	if (archive->shelf.segments.n) {
		recorder->next_flags = PAGETRAIL_GAP;
		recorder->base_ns =
			MAX(recorder->base_ns,
			    MAX(end->first_time_ns,
				subtract_or_zero(clock_ns(CLOCK_REALTIME), end->start_unix_ns)));
	}
	recorder->tick = MAX(recorder->tick, end->first_tick);
	recorder->snapshot = MAX(recorder->snapshot, end->first_snapshot);
	recorder->roster.next_space = MAX(recorder->roster.next_space, end->first_space);
	header->start_unix_ns = end->start_unix_ns;
	return 0;
}

static int open_outputs(struct recorder *recorder)
{
	const struct record_options *options = recorder->options;
	struct trace_header header = new_header(recorder);
	struct archive_options full = options->output;

	TRY(open_output(recorder, &options->output, &header));
	full.path = options->full_path;
	full.sad = 0;
	if (full.path)
		TRY(open_output(recorder, &full, &header));
	recorder->collector.metrics_path = options->metrics_path;
	return options->metrics_path ? metrics_write(options->metrics_path, options->output.path,
						     &recorder->result->progress)
				     : 0;
}

static int find_targets(struct recorder *recorder)
{
	const struct record_options *options = recorder->options;

	allow_many_descriptors();
	if (options->cgroup)
		TRY(cgroup_resolve(options->cgroup, &recorder->cgroup));
	recorder->roster.cgroup = recorder->cgroup;
	vec_for_each(pid, &options->pids)
		TRY(roster_add(&recorder->roster, (pid_t)*pid, true));
	return roster_discover(&recorder->roster);
}

static int launch(struct recorder *recorder)
{
	const struct record_options *options = recorder->options;
	struct command *command = &recorder->result->command;
	bool streams = !strcmp(options->output.path, "-") ||
		       (options->full_path && !strcmp(options->full_path, "-"));
	int error;

	/* A daemon's parent exits at once; this keeps the daemon among our descendants. */
	recorder->roster.adopts_orphans =
		!options->no_children && prctl(PR_SET_CHILD_SUBREAPER, 1) == 0;
	signal(SIGCHLD, SIG_DFL);
	TRY(command_start(command, options->command, &recorder->original_mask, streams));
	allow_many_descriptors();
	error = roster_add(&recorder->roster, command->pid, false);
	return error == -ESRCH ? 0 : error;
}

/* Everything that can be refused comes before anything that touches a target. */
static int prepare(struct recorder *recorder)
{
	const struct record_options *options = recorder->options;

	TRY(catch_signals(recorder));
	recorder->roster.follows_children = !options->no_children;
	if (!options->command)
		TRY(find_targets(recorder));
	TRY(backend_open(&options->backend, &recorder->backend));
	TRY(open_outputs(recorder));
	TRY(options->command ? launch(recorder)
			     : roster_harvest(&recorder->roster, recorder->backend, true));
	recorder->origin_ns = now_ns();
	recorder->schedule = (struct schedule){ .interval_ns = options->backend.interval_ns,
						.max_overhead = options->max_overhead };
	schedule_start(&recorder->schedule, recorder->origin_ns);
	return collector_start(&recorder->collector);
}

static int add_harvest(struct recorder *recorder, const struct target *target,
		       struct capture *capture)
{
	struct pagetrail_snapshot *snapshot = &capture->batch.snapshot;
	const struct harvest *harvest = &target->harvest;
	uint64_t base = page_key(target->space_id, 0), accessed = pageset_count(&harvest->accessed);

	vec_for_each(word, &harvest->accessed)
		TRY(pageset_add_word(&capture->pages, base / 64 + word->index, word->bits));
	vec_for_each(word, &harvest->huge) {
		for (uint64_t bits = word->bits; bits; bits &= bits - 1) {
			uint64_t page =
				(word->index * 64 + __builtin_ctzll(bits)) * PAGETRAIL_HUGE_PAGES;

			if (pageset_contains(&harvest->accessed, page))
				TRY(vec_push(&capture->batch.huge, base + page));
		}
	}
	snapshot->accessed += accessed;
	snapshot->resident += harvest->resident;
	snapshot->unclearable += harvest->unclearable;
	snapshot->blind_ns = MAX(snapshot->blind_ns, harvest->blind_ns);
	snapshot->flags |= harvest->unflushed ? PAGETRAIL_UNFLUSHED : 0;
	recorder->result->longest_stall_ns =
		MAX(recorder->result->longest_stall_ns, harvest->stall_ns);
	return processes_add(
		&capture->batch.processes,
		(struct pagetrail_process){ target->maps.space, accessed, harvest->resident });
}

static int take_snapshot(struct recorder *recorder, struct capture *capture)
{
	struct held_batch *batch = &capture->batch;
	uint64_t start = now_ns();
	bool paused = false;

	TRY(roster_discover(&recorder->roster));
	if (recorder->options->pause)
		TRY(harvest_paused(&recorder->roster, recorder->backend, &paused));
	else
		TRY(roster_harvest(&recorder->roster, recorder->backend, false));
	vec_for_each(target, &recorder->roster.targets)
		if ((*target)->harvested)
			TRY(add_harvest(recorder, *target, capture));
	schedule_advance(&recorder->schedule, start, now_ns() + recorder->peek_ns,
			 &batch->snapshot);
	recorder->peek_ns = 0;
	/* A target that is part way through its exit would look idle. */
	if (!batch->processes.n && !recorder->roster.cgroup)
		return 0;
	batch->has_snapshot = true;
	batch->snapshot.index = recorder->snapshot++;
	batch->snapshot.flags |= recorder->next_flags | (paused ? PAGETRAIL_PAUSED : 0);
	batch->snapshot.blind_ns *= !paused;
	batch->time_ns = recorder->base_ns + start - recorder->origin_ns;
	batch->tick = recorder->tick;
	batch->span = batch->snapshot.accessed;
	recorder->tick += batch->span;
	recorder->next_flags = 0;
	return collector_submit(&recorder->collector, capture);
}

static int harvest(struct recorder *recorder)
{
	struct capture capture = { 0 };
	int error = take_snapshot(recorder, &capture);

	capture_free(&capture);
	if (recorder->options->command)
		command_reap(&recorder->result->command);
	if (recorder->options->on_progress) {
		struct progress progress = collector_progress(&recorder->collector);

		recorder->options->on_progress(&progress);
	}
	return error;
}

static int watch(struct recorder *recorder, int fd)
{
	return vec_push(&recorder->watched, (struct pollfd){ .fd = fd, .events = POLLIN });
}

/* Returns 1 at `deadline`, or 0 as soon as the recording should end. */
static int wait_until(struct recorder *recorder, uint64_t deadline)
{
	struct roster *roster = &recorder->roster;

	for (;;) {
		struct timespec left = to_timespec(subtract_or_zero(deadline, now_ns()));
		int ready;

		if (!roster_is_live(roster) && roster->adopts_orphans) {
			roster->quiet_rounds = 0;
			TRY(roster_discover(roster));
		}
		if (!roster_is_live(roster))
			return 0;
		recorder->watched.n = 0;
		TRY(watch(recorder, recorder->signal_fd));
		TRY(watch(recorder, recorder->collector.failure_fd));
		vec_for_each(target, &roster->targets)
			TRY(watch(recorder, (*target)->pidfd));
		ready = ppoll(recorder->watched.v, recorder->watched.n, &left, NULL);
		if (ready < 0 && errno != EINTR)
			return fail_errno("cannot wait for the next harvest");
		recorder->was_signalled = recorder->watched.v[0].revents;
		if (recorder->was_signalled || recorder->watched.v[1].revents)
			return 0;
		if (!ready)
			return 1;
		roster_drop_exited(roster);
	}
}

/* The look costs a little, which the next snapshot is charged with. */
static int await_harvest(struct recorder *recorder, uint64_t deadline)
{
	uint64_t peek_at = now_ns() + PEEK_DELAY;

	if (recorder->backend->type->peek && !recorder->peek_ns &&
	    peek_at + PEEK_INTERVAL_MIN < deadline) {
		int awake = wait_until(recorder, peek_at);

		if (awake <= 0)
			return awake;
		peek_at = now_ns();
		roster_peek(&recorder->roster);
		recorder->peek_ns = now_ns() - peek_at + 1;
	}
	return wait_until(recorder, deadline);
}

static int run(struct recorder *recorder)
{
	const struct record_options *options = recorder->options;
	struct schedule *schedule = &recorder->schedule;
	uint64_t end =
		options->duration_ns ? recorder->origin_ns + options->duration_ns : UINT64_MAX;
	int awake;

	if (options->on_start)
		options->on_start(recorder->backend->type->name, recorder->roster.targets.n);
	while ((awake = await_harvest(recorder, MIN(schedule->due_ns, end))) > 0 &&
	       schedule->due_ns <= end) {
		if (collector_has_room(&recorder->collector))
			TRY(harvest(recorder));
		else
			schedule_skip(schedule);
	}
	TRY(awake);
	/* The last stretch counts if it is half an interval, or all that there is. */
	if ((awake || recorder->was_signalled) && !schedule->stretched &&
	    (schedule->previous_ns == recorder->origin_ns ||
	     now_ns() - schedule->previous_ns >= schedule->interval_ns / 2))
		TRY(harvest(recorder));
	return 0;
}

/* Ctrl-C reaches the command too, and an exit shows in its pidfd just before it can be reaped. */
static void await_command(struct recorder *recorder)
{
	struct command *command = &recorder->result->command;
	bool may_end = recorder->was_signalled || recorder->options->terminate ||
		       !roster_is_live(&recorder->roster);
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

/* From here a further signal kills us, which is the way out of a pipe that nobody reads. */
static void release_signals(struct recorder *recorder)
{
	struct signalfd_siginfo taken;
	sigset_t mask = recorder->original_mask;

	while (read(recorder->signal_fd, &taken, sizeof(taken)) > 0)
		continue;
	sigaddset(&mask, SIGPIPE);
	sigaddset(&mask, SIGXFSZ);
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

int record(const struct record_options *options, struct record_result *result)
{
	struct recorder recorder = { .options = options, .result = result, .signal_fd = -1 };
	int error, stopped;

	*result = (struct record_result){ 0 };
	error = prepare(&recorder);
	if (!error)
		error = run(&recorder);
	if (!collector_drain(&recorder.collector, now_ns() + SIGNAL_GRACE))
		release_signals(&recorder);
	stopped = collector_stop(&recorder.collector);
	result->progress = collector_progress(&recorder.collector);
	if (result->command.pid)
		await_command(&recorder);
	collector_free(&recorder.collector);
	roster_free(&recorder.roster);
	backend_close(recorder.backend);
	close_if_open(&recorder.signal_fd);
	free(recorder.watched.v);
	free(recorder.cgroup);
	return stopped < 0 ? stopped : error;
}

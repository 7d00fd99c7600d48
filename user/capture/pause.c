/*
 * The stop is ptrace's, not SIGSTOP's, because the kernel ends it when the
 * tracer dies. The tracer is a thread that lasts one harvest, so the ordinary
 * release and the one after SIGKILL are the same path.
 */
#include "capture/pause.h"

#include "base/clock.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

/* A thread in uninterruptible sleep cannot stop, but touches nothing either. */
#define STOP_TIMEOUT (20 * MILLISECOND)
#define POLL_NS (20 * MICROSECOND)

struct pause {
	struct roster *roster;
	int (*work)(void *context);
	void *context;
	struct map seized;
	struct u64s stopping, threads;
	pid_t tracer;
	bool complete;
	int error;
	char message[ERROR_MAX];
};

static bool is_dead(pid_t thread)
{
	int directory = open_proc(thread);
	struct proc_stat stat;
	bool dead = read_stat(directory, &stat) < 0 || stat.state == 'Z' || stat.state == 'X';

	close_if_open(&directory);
	return dead;
}

static int seize_new_threads(struct pause *pause, const struct target *target)
{
	pause->threads.n = 0;
	read_threads(target->directory, &pause->threads);
	vec_for_each(thread, &pause->threads) {
		pid_t id = (pid_t)*thread;

		if (map_get(&pause->seized, id))
			continue;
		TRY(map_set(&pause->seized, id, 1));
		if (ptrace(PTRACE_SEIZE, id, NULL, NULL) == 0 &&
		    ptrace(PTRACE_INTERRUPT, id, NULL, NULL) == 0)
			TRY(vec_push(&pause->stopping, id));
		else if (errno != ESRCH && !is_dead(id))
			pause->complete = false;
	}
	return 0;
}

/* WNOWAIT leaves a signal that a thread stopped on to be delivered, and an exit to be reaped. */
static void await_stops(struct pause *pause, uint64_t deadline)
{
	vec_for_each(thread, &pause->stopping) {
		siginfo_t info = { 0 };

		while (waitid(P_PID, *thread, &info,
			      WSTOPPED | WEXITED | WNOHANG | WNOWAIT | __WALL) == 0 &&
		       !info.si_pid) {
			if (now_ns() > deadline) {
				pause->complete = false;
				break;
			}
			sleep_until(now_ns() + POLL_NS);
		}
	}
}

/* A thread can start another until it has stopped, so this repeats until none is new. */
static int stop_all(struct pause *pause)
{
	uint64_t deadline = now_ns() + STOP_TIMEOUT;

	do {
		pause->stopping.n = 0;
		vec_for_each(target, &pause->roster->targets)
			if (!(*target)->is_ignored)
				TRY(seize_new_threads(pause, *target));
		await_stops(pause, deadline);
	} while (pause->stopping.n && now_ns() < deadline);
	return 0;
}

static void *trace(void *argument)
{
	struct pause *pause = argument;

	pause->tracer = gettid();
	pause->error = stop_all(pause);
	if (!pause->error)
		pause->error = pause->work(pause->context);
	snprintf(pause->message, sizeof(pause->message), "%s", last_error());
	return NULL;
}

int run_paused(struct roster *roster, int (*work)(void *context), void *context, bool *paused)
{
	struct pause pause = {
		.roster = roster, .work = work, .context = context, .complete = true
	};
	pthread_t tracer;

	errno = pthread_create(&tracer, NULL, trace, &pause);
	if (errno)
		return fail_errno("cannot start a thread");
	pthread_join(tracer, NULL);
	/* The join returns a moment before the kernel lets the targets go. */
	while (tgkill(getpid(), pause.tracer, 0) == 0)
		sleep_until(now_ns() + POLL_NS);
	map_free(&pause.seized);
	free(pause.stopping.v);
	free(pause.threads.v);
	*paused = pause.complete;
	if (pause.error < 0)
		set_error("%s", pause.message);
	return pause.error;
}

/*
 * The stop is ptrace's, not SIGSTOP's, because the kernel ends it when the tracer dies. The tracer
 * is a thread that lasts one pause, and a timer kills its whole process at the deadline. So every
 * release takes the same path, and none depends on the recorder, or on this process running.
 */
#include "capture/stopper.h"

#include "base/clock.h"
#include "base/map.h"
#include "capture/proc.h"

#include <pthread.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/*
 * How long a thread gets to stop, which one in uninterruptible sleep cannot. A seize gets as long:
 * it waits for an exec, which waits for the tracer to reap the threads that it has killed.
 */
#define STOP_TIMEOUT (20 * MILLISECOND)
#define POLL_NS (20 * MICROSECOND)

struct stopper {
	int socket;
	timer_t killer;
	uint64_t deadline_ns;
	VEC(struct stop_request) requests;
	struct map seized;
	struct u64s stopping, threads;
	pid_t tracer;
};

/* 0 disarms it. */
static void die_at(const struct stopper *stopper, uint64_t ns)
{
	struct itimerspec setting = { .it_value = to_timespec(ns) };

	if (timer_settime(stopper->killer, TIMER_ABSTIME, &setting, NULL) < 0)
		_exit(EXIT_FAILURE);
}

static bool is_dead(pid_t thread)
{
	int directory = open_proc(thread);
	struct proc_stat stat;
	bool dead = read_stat(directory, &stat) < 0 || stat.state == 'Z' || stat.state == 'X';

	close_if_open(&directory);
	return dead;
}

static void list_threads(struct stopper *stopper, const struct stop_request *request)
{
	int directory = open_proc((pid_t)request->pid);
	struct proc_stat stat;

	stopper->threads.n = 0;
	if (read_stat(directory, &stat) == 0 && stat.start_time == request->start_time)
		read_threads(directory, &stopper->threads);
	close_if_open(&directory);
}

/* These return whether every thread can still be stopped. */
static bool seize_new_threads(struct stopper *stopper, const struct stop_request *request)
{
	list_threads(stopper, request);
	vec_for_each(thread, &stopper->threads) {
		pid_t id = (pid_t)*thread;
		bool is_seized, is_gone;

		if (map_get(&stopper->seized, id))
			continue;
		die_at(stopper, MIN(now_ns() + STOP_TIMEOUT, stopper->deadline_ns));
		is_seized = ptrace(PTRACE_SEIZE, id, NULL, NULL) == 0;
		is_gone = !is_seized && errno == ESRCH;
		die_at(stopper, stopper->deadline_ns);
		if (map_set(&stopper->seized, id, 1) < 0 ||
		    (!is_seized && !is_gone && !is_dead(id)))
			return false;
		if (is_seized && ptrace(PTRACE_INTERRUPT, id, NULL, NULL) == 0 &&
		    vec_push(&stopper->stopping, id) < 0)
			return false;
	}
	return true;
}

/* WNOWAIT leaves a signal that a thread stopped on to be delivered, and an exit to be reaped. */
static bool await_stops(const struct stopper *stopper)
{
	uint64_t deadline = now_ns() + STOP_TIMEOUT;

	vec_for_each(thread, &stopper->stopping) {
		siginfo_t info = { 0 };

		while (waitid(P_PID, *thread, &info,
			      WSTOPPED | WEXITED | WNOHANG | WNOWAIT | __WALL) == 0 &&
		       !info.si_pid) {
			/* A main thread's exit is not reported while other threads live. */
			if (now_ns() > deadline && is_dead((pid_t)*thread))
				break;
			if (now_ns() > deadline)
				return false;
			sleep_until(now_ns() + POLL_NS);
		}
	}
	return true;
}

/* A thread can start another until it has stopped, so this repeats until none is new. */
static bool stop_all(struct stopper *stopper)
{
	map_clear(&stopper->seized);
	do {
		stopper->stopping.n = 0;
		vec_for_each(request, &stopper->requests)
			if (!seize_new_threads(stopper, request))
				return false;
		if (!await_stops(stopper))
			return false;
	} while (stopper->stopping.n);
	return true;
}

static void *trace(void *argument)
{
	struct stopper *stopper = argument;
	char stopped;

	stopper->tracer = gettid();
	stopped = stop_all(stopper);
	if (send(stopper->socket, &stopped, 1, MSG_NOSIGNAL) == 1 && stopped)
		recv(stopper->socket, &stopped, 1, 0);
	return NULL;
}

static bool receive(int socket, void *bytes, size_t count)
{
	return !count || recv(socket, bytes, count, MSG_WAITALL) == (ssize_t)count;
}

static bool serve_pause(struct stopper *stopper, uint64_t limit_ns)
{
	uint64_t count, cpu_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
	pthread_t tracer;

	if (!receive(stopper->socket, &count, sizeof(count)) ||
	    vec_reserve(&stopper->requests, count) < 0 ||
	    !receive(stopper->socket, stopper->requests.v, count * sizeof(*stopper->requests.v)))
		return false;
	stopper->requests.n = count;
	stopper->deadline_ns = now_ns() + limit_ns;
	die_at(stopper, stopper->deadline_ns);
	if (pthread_create(&tracer, NULL, trace, stopper) != 0)
		return false;
	pthread_join(tracer, NULL);
	/* The join returns a moment before the kernel lets the targets go. */
	while (tgkill(getpid(), stopper->tracer, 0) == 0)
		sleep_until(now_ns() + POLL_NS);
	die_at(stopper, 0);
	cpu_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID) - cpu_ns;
	return send(stopper->socket, &cpu_ns, sizeof(cpu_ns), MSG_NOSIGNAL) == sizeof(cpu_ns);
}

/* It keeps none of the recorder's descriptors, which hold locks and pipes. */
_Noreturn void stopper_serve(int socket, uint64_t limit_ns)
{
	struct sigevent kill = { .sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL };
	struct stopper stopper = { .socket = dup2(socket, STDIN_FILENO) };
	bool is_sound = stopper.socket >= 0 && close_range(STDIN_FILENO + 1, ~0U, 0) == 0 &&
			setsid() > 0 && timer_create(CLOCK_MONOTONIC, &kill, &stopper.killer) == 0;

	while (is_sound)
		is_sound = serve_pause(&stopper, limit_ns);
	_exit(EXIT_SUCCESS);
}

#include "capture/pause.h"

#include "base/clock.h"
#include "capture/stopper.h"

#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* Beyond the limit, the helper gets this long to answer or to die. */
#define ANSWER_GRACE SECOND

static int start_helper(struct pauser *pauser)
{
	int ends[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
		return fail_errno("cannot start the process that pauses the targets");
	pid = fork();
	if (pid == 0)
		stopper_serve(ends[1], pauser->limit_ns);
	pauser->helper_fd = pid < 0 ? -1 : (int)syscall(SYS_pidfd_open, pid, 0);
	if (pauser->helper_fd < 0) {
		int error = fail_errno("cannot start the process that pauses the targets");

		close(ends[0]);
		close(ends[1]);
		return error;
	}
	close(ends[1]);
	pauser->helper = pid;
	pauser->socket = ends[0];
	return 0;
}

/* Once it has been reaped, the targets are running. */
void pauser_free(struct pauser *pauser)
{
	siginfo_t ended;

	if (!pauser->helper)
		return;
	syscall(SYS_pidfd_send_signal, pauser->helper_fd, SIGKILL, NULL, 0);
	waitid(P_PIDFD, pauser->helper_fd, &ended, WEXITED);
	close(pauser->helper_fd);
	close(pauser->socket);
	pauser->helper = 0;
}

/* These two return false if the helper has died. */
static bool tell(const struct pauser *pauser, const void *bytes, size_t count)
{
	return send(pauser->socket, bytes, count, MSG_NOSIGNAL) == (ssize_t)count;
}

static bool hear(const struct pauser *pauser, void *bytes, size_t count)
{
	struct timespec patience = to_timespec(pauser->limit_ns + ANSWER_GRACE);
	struct pollfd answer = { .fd = pauser->socket, .events = POLLIN };

	return ppoll(&answer, 1, &patience, NULL) == 1 &&
	       recv(pauser->socket, bytes, count, MSG_WAITALL) == (ssize_t)count;
}

/* Returns whether they have all stopped. */
static int stop_targets(const struct pauser *pauser, const struct target_set *set)
{
	VEC(struct stop_request) requests = { 0 };
	uint64_t count;
	char stopped = false;

	TRY(vec_reserve(&requests, set->targets.n));
	vec_for_each(target, &set->targets)
		if (!(*target)->is_ignored)
			requests.v[requests.n++] =
				(struct stop_request){ (*target)->pid, (*target)->start_time };
	count = requests.n;
	if (tell(pauser, &count, sizeof(count)) &&
	    tell(pauser, requests.v, count * sizeof(*requests.v)))
		hear(pauser, &stopped, 1);
	free(requests.v);
	return stopped;
}

/* Returns whether the helper lived until now, and so within its deadline. */
static bool await_release(struct pauser *pauser, uint64_t start_ns)
{
	bool is_alive = hear(pauser, &pauser->helper_cpu_ns, sizeof(pauser->helper_cpu_ns));

	if (!is_alive)
		pauser_free(pauser);
	pauser->stopped_ns = MIN(now_ns() - start_ns, pauser->limit_ns);
	return is_alive;
}

static int work_while_stopped(struct target_set *set, int (*work)(void *context), void *context)
{
	int error;

	vec_for_each(target, &set->targets)
		(*target)->is_stopped = true;
	error = work(context);
	vec_for_each(target, &set->targets)
		(*target)->is_stopped = false;
	return error;
}

/*
 * A thread that cannot stop may hold the mmap lock, and be waiting for one that did. So the work is
 * done with all of them stopped, or with none. New mappings' files are opened beforehand.
 */
int run_paused(struct pauser *pauser, struct target_set *set, int (*work)(void *context),
	       void *context)
{
	uint64_t start;
	int stopped, error;

	pauser->held = false;
	pauser->stopped_ns = pauser->helper_cpu_ns = 0;
	TRY(target_set_refresh(set, false));
	if (!pauser->helper)
		TRY(start_helper(pauser));
	set->helper = pauser->helper;
	start = now_ns();
	TRY(stopped = stop_targets(pauser, set));
	if (!stopped) {
		await_release(pauser, start);
		return work(context);
	}
	error = work_while_stopped(set, work, context);
	tell(pauser, "", 1);
	pauser->held = await_release(pauser, start);
	return error;
}

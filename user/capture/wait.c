/* Waiting for a time to come, while watching for whatever ends a recording. */
#include "base/clock.h"
#include "capture/recording.h"

#include <poll.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define EXITS_AT_ONCE 64

/*
 * A broken pipe or a file-size limit must come as an error, which blocking their signals achieves.
 */
int catch_signals(struct recorder *recorder)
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

static void follow_exit(struct recorder *recorder, uint64_t id)
{
	vec_for_each(each, &recorder->recordings) {
		struct recording *recording = *each;

		if (recording->id != id)
			continue;
		target_set_drop_exited(&recording->target_set);
		if (round_forget_exited(&recording->round))
			recording->wake_ns = 0;
	}
}

int wait_for_events(struct recorder *recorder, uint64_t deadline_ns)
{
	struct timespec left = to_timespec(subtract_or_zero(deadline_ns, now_ns()));
	struct pollfd watched[] = { { recorder->signal_fd, POLLIN },
				    { recorder->collector.news_fd, POLLIN },
				    { recorder->exits_fd, POLLIN } };
	struct epoll_event exits[EXITS_AT_ONCE];
	eventfd_t news;
	int ready;

	recorder->watchdog.is_resting = true;
	ready = ppoll(watched, ARRAY_SIZE(watched), &left, NULL);
	recorder->watchdog.is_resting = false;
	if (ready < 0 && errno != EINTR)
		return fail_errno("cannot wait for the next harvest");
	recorder->was_signalled |= watched[0].revents != 0;
	recorder->has_news |= watched[1].revents && eventfd_read(watched[1].fd, &news) == 0;
	ready = watched[2].revents ? epoll_wait(watched[2].fd, exits, EXITS_AT_ONCE, 0) : 0;
	for (int i = 0; i < ready; i++)
		if (!i || exits[i].data.u64 != exits[i - 1].data.u64)
			follow_exit(recorder, exits[i].data.u64);
	return 0;
}

void release_signals(struct recorder *recorder)
{
	struct signalfd_siginfo taken;
	sigset_t mask = recorder->original_mask;

	while (read(recorder->signal_fd, &taken, sizeof(taken)) > 0)
		continue;
	sigaddset(&mask, SIGPIPE);
	sigaddset(&mask, SIGXFSZ);
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

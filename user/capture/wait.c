/* Waiting for a time to come, while watching for whatever ends a recording. */
#include "base/clock.h"
#include "capture/recording.h"

#include <pthread.h>
#include <sys/signalfd.h>
#include <unistd.h>

/* A broken pipe or a file-size limit must come as an error, which blocking their signals achieves.
 */
int catch_signals(struct recording *recording)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGTERM);
	if (signal(SIGHUP, SIG_IGN) != SIG_IGN) {
		signal(SIGHUP, SIG_DFL);
		sigaddset(&set, SIGHUP);
	}
	recording->signal_fd = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
	sigaddset(&set, SIGPIPE);
	sigaddset(&set, SIGXFSZ);
	sigprocmask(SIG_BLOCK, &set, &recording->original_mask);
	return recording->signal_fd < 0 ? fail_errno("cannot catch signals") : 0;
}

static int watch(struct recording *recording, int fd)
{
	return vec_push(&recording->watched, (struct pollfd){ .fd = fd, .events = POLLIN });
}

int wait_until(struct recording *recording, uint64_t deadline_ns)
{
	struct roster *roster = &recording->roster;

	for (;;) {
		struct timespec left = to_timespec(subtract_or_zero(deadline_ns, now_ns()));
		int ready;

		if (!roster_is_live(roster) && roster->adopts_orphans) {
			roster->quiet_rounds = 0;
			TRY(roster_discover(roster));
		}
		if (!roster_is_live(roster))
			return 0;
		recording->watched.n = 0;
		TRY(watch(recording, recording->signal_fd));
		TRY(watch(recording,
			  recording->collector.is_running ? recording->collector.failure_fd : -1));
		vec_for_each(target, &roster->targets)
			TRY(watch(recording, (*target)->pidfd));
		recording->watchdog.is_resting = true;
		ready = ppoll(recording->watched.v, recording->watched.n, &left, NULL);
		recording->watchdog.is_resting = false;
		if (ready < 0 && errno != EINTR)
			return fail_errno("cannot wait for the next harvest");
		recording->was_signalled = recording->watched.v[0].revents;
		if (recording->was_signalled || recording->watched.v[1].revents)
			return 0;
		if (!ready)
			return 1;
		roster_drop_exited(roster);
		if (round_forget_exited(&recording->round))
			deadline_ns = 0;
	}
}

void release_signals(struct recording *recording)
{
	struct signalfd_siginfo taken;
	sigset_t mask = recording->original_mask;

	while (read(recording->signal_fd, &taken, sizeof(taken)) > 0)
		continue;
	sigaddset(&mask, SIGPIPE);
	sigaddset(&mask, SIGXFSZ);
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

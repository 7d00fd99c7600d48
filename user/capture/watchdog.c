#include "capture/watchdog.h"

#include "base/clock.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* Many short waits, so that a process that was stopped and continued does not look stuck. */
#define TICK_MS 100
#define STUCK_TICKS 30

static void *watch(void *argument)
{
	struct watchdog *watchdog = argument;
	struct pollfd events[] = { { watchdog->stop_fd, POLLIN }, { watchdog->signal_fd, POLLIN } };
	struct timespec left = to_timespec(subtract_or_zero(watchdog->end_ns, now_ns()));
	uint64_t cpu_ns = 0;

	while (ppoll(events, ARRAY_SIZE(events), watchdog->end_ns ? &left : NULL, NULL) < 0)
		continue;
	for (int still = 0; still < STUCK_TICKS;) {
		uint64_t before = cpu_ns;

		if (poll(events, 1, TICK_MS) > 0)
			return NULL;
		cpu_ns = clock_ns(watchdog->watched_clock);
		still = cpu_ns == before && !watchdog->is_resting ? still + 1 : 0;
	}
	watchdog->on_stuck(watchdog->context);
	return NULL;
}

int watchdog_start(struct watchdog *watchdog)
{
	watchdog->stop_fd = eventfd(0, EFD_CLOEXEC);
	if (watchdog->stop_fd < 0)
		return fail_errno("cannot start a thread");
	errno = pthread_getcpuclockid(pthread_self(), &watchdog->watched_clock);
	if (!errno)
		errno = pthread_create(&watchdog->thread, NULL, watch, watchdog);
	watchdog->is_running = !errno;
	return errno ? fail_errno("cannot start a thread") : 0;
}

void watchdog_stop(struct watchdog *watchdog)
{
	if (!watchdog->is_running)
		return;
	eventfd_write(watchdog->stop_fd, 1);
	pthread_join(watchdog->thread, NULL);
	close(watchdog->stop_fd);
	watchdog->is_running = false;
}

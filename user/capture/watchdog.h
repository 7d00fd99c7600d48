/*
 * Reading a target's mappings waits for its mmap lock, and opening its files for their server.
 * If either never comes, the watchdog ends the recording when -d or a signal says so.
 */
#ifndef CAPTURE_WATCHDOG_H
#define CAPTURE_WATCHDOG_H

#include "base/base.h"

#include <pthread.h>
#include <stdatomic.h>

/* Set the first four members of a zeroed structure. */
struct watchdog {
	int signal_fd;
	uint64_t end_ns; /* on the monotonic clock; 0 for none */
	/* Called on the watchdog's thread, and must end the process. */
	void (*on_stuck)(void *context);
	void *context;

	atomic_bool is_resting; /* the watched thread sleeps by choice */
	clockid_t watched_clock;
	int stop_fd;
	pthread_t thread;
	bool is_running;
};

/* Watches the calling thread. */
int watchdog_start(struct watchdog *watchdog);
void watchdog_stop(struct watchdog *watchdog);

#endif

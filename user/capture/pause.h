/* Stopping the targets for a harvest, for a limited time. */
#ifndef CAPTURE_PAUSE_H
#define CAPTURE_PAUSE_H

#include "capture/target_set.h"

#define PAUSE_LIMIT_DEFAULT SECOND

/* Set the first member of a zeroed structure. */
struct pauser {
	uint64_t limit_ns;
	pid_t helper; /* 0 while there is none */
	int helper_fd, socket;
	/* Of the last pause. */
	bool held;		/* every thread was stopped for all of the work */
	uint64_t stopped_ns;	/* how long any may have been */
	uint64_t helper_cpu_ns; /* what the helper used */
};

/* Runs `work` once. If the targets cannot all be stopped, they are let go first. */
int run_paused(struct pauser *pauser, struct target_set *set, int (*work)(void *context),
	       void *context);
void pauser_free(struct pauser *pauser);

#endif

/* Threads that share out the items of one job at a time. */
#ifndef SIM_CREW_H
#define SIM_CREW_H

#include "base/vec.h"

#include <pthread.h>

/* Set `work` and `context` in a zeroed structure. Without crew_hire(), crew_wait() does all the
 * work. */
struct crew {
	int (*work)(void *context, size_t item);
	void *context;
	VEC(pthread_t) threads;
	pthread_mutex_t lock;
	pthread_cond_t posted, done;
	size_t items, taken, finished;
	bool dismissed;
	int error;
	char message[ERROR_MAX];
};

unsigned usable_cpus(void);
/* Starts up to `threads`; fewer only make it slower. */
void crew_hire(struct crew *crew, unsigned threads);
void crew_post(struct crew *crew, size_t items);
/* Joins in until the job is done. Returns the first failure. */
int crew_wait(struct crew *crew);
void crew_dismiss(struct crew *crew);

#endif

/* Threads that share out the items of one job at a time. */
#ifndef SIM_THREAD_POOL_H
#define SIM_THREAD_POOL_H

#include "base/vec.h"

#include <pthread.h>

/*
 * Set `work` and `context` in a zeroed structure. Without thread_pool_start(), thread_pool_wait()
 * does all the work.
 */
struct thread_pool {
	int (*work)(void *context, size_t item);
	void *context;
	VEC(pthread_t) threads;
	pthread_mutex_t lock; /* guards all that follows */
	pthread_cond_t posted, done;
	size_t items; /* in the current job */
	size_t taken; /* of those, the ones that a thread has begun */
	size_t finished;
	bool is_stopping;
	int error; /* the first, with its message */
	char message[ERROR_MAX];
};

unsigned usable_cpus(void);
/* Starts up to `threads`; fewer only make it slower. */
void thread_pool_start(struct thread_pool *pool, unsigned threads);
void thread_pool_post(struct thread_pool *pool, size_t items);
/* Joins in until the job is done. Returns the first failure. */
int thread_pool_wait(struct thread_pool *pool);
void thread_pool_stop(struct thread_pool *pool);

#endif

#include "sim/thread_pool.h"

#include <sched.h>
#include <stdio.h>

unsigned usable_cpus(void)
{
	cpu_set_t cpus;

	return sched_getaffinity(0, sizeof(cpus), &cpus) == 0 ? CPU_COUNT(&cpus) : 1;
}

/* Called, and returns, with the lock held. */
static void do_items(struct thread_pool *pool)
{
	while (pool->taken < pool->items) {
		size_t item = pool->taken++;
		int error;

		pthread_mutex_unlock(&pool->lock);
		error = pool->work(pool->context, item);
		pthread_mutex_lock(&pool->lock);
		if (error < 0 && !pool->error) {
			pool->error = error;
			snprintf(pool->message, sizeof(pool->message), "%s", last_error());
		}
		if (++pool->finished == pool->items)
			pthread_cond_signal(&pool->done);
	}
}

static void *run_worker(void *argument)
{
	struct thread_pool *pool = argument;

	pthread_mutex_lock(&pool->lock);
	while (!pool->is_stopping) {
		if (pool->taken < pool->items)
			do_items(pool);
		else
			pthread_cond_wait(&pool->posted, &pool->lock);
	}
	pthread_mutex_unlock(&pool->lock);
	return NULL;
}

void thread_pool_start(struct thread_pool *pool, unsigned threads)
{
	if (vec_reserve(&pool->threads, threads) < 0)
		return;
	while (pool->threads.n < threads &&
	       !pthread_create(&pool->threads.v[pool->threads.n], NULL, run_worker, pool))
		pool->threads.n++;
}

void thread_pool_post(struct thread_pool *pool, size_t items)
{
	pthread_mutex_lock(&pool->lock);
	pool->items = items;
	pool->taken = pool->finished = 0;
	pthread_cond_broadcast(&pool->posted);
	pthread_mutex_unlock(&pool->lock);
}

int thread_pool_wait(struct thread_pool *pool)
{
	pthread_mutex_lock(&pool->lock);
	do_items(pool);
	while (pool->finished < pool->items)
		pthread_cond_wait(&pool->done, &pool->lock);
	pthread_mutex_unlock(&pool->lock);
	if (pool->error)
		set_error("%s", pool->message);
	return pool->error;
}

void thread_pool_stop(struct thread_pool *pool)
{
	pthread_mutex_lock(&pool->lock);
	pool->is_stopping = true;
	pthread_cond_broadcast(&pool->posted);
	pthread_mutex_unlock(&pool->lock);
	vec_for_each(thread, &pool->threads)
		pthread_join(*thread, NULL);
	free(pool->threads.v);
}

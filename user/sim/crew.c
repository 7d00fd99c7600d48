#include "sim/crew.h"

#include <sched.h>
#include <stdio.h>

unsigned usable_cpus(void)
{
	cpu_set_t cpus;

	return sched_getaffinity(0, sizeof(cpus), &cpus) == 0 ? CPU_COUNT(&cpus) : 1;
}

/* Called, and returns, with the lock held. */
static void work_off_items(struct crew *crew)
{
	while (crew->taken < crew->items) {
		size_t item = crew->taken++;
		int error;

		pthread_mutex_unlock(&crew->lock);
		error = crew->work(crew->context, item);
		pthread_mutex_lock(&crew->lock);
		if (error < 0 && !crew->error) {
			crew->error = error;
			snprintf(crew->message, sizeof(crew->message), "%s", last_error());
		}
		if (++crew->finished == crew->items)
			pthread_cond_signal(&crew->done);
	}
}

static void *serve(void *argument)
{
	struct crew *crew = argument;

	pthread_mutex_lock(&crew->lock);
	while (!crew->dismissed) {
		if (crew->taken < crew->items)
			work_off_items(crew);
		else
			pthread_cond_wait(&crew->posted, &crew->lock);
	}
	pthread_mutex_unlock(&crew->lock);
	return NULL;
}

void crew_hire(struct crew *crew, unsigned threads)
{
	if (vec_reserve(&crew->threads, threads) < 0)
		return;
	while (crew->threads.n < threads &&
	       !pthread_create(&crew->threads.v[crew->threads.n], NULL, serve, crew))
		crew->threads.n++;
}

void crew_post(struct crew *crew, size_t items)
{
	pthread_mutex_lock(&crew->lock);
	crew->items = items;
	crew->taken = crew->finished = 0;
	pthread_cond_broadcast(&crew->posted);
	pthread_mutex_unlock(&crew->lock);
}

int crew_wait(struct crew *crew)
{
	pthread_mutex_lock(&crew->lock);
	work_off_items(crew);
	while (crew->finished < crew->items)
		pthread_cond_wait(&crew->done, &crew->lock);
	pthread_mutex_unlock(&crew->lock);
	if (crew->error)
		set_error("%s", crew->message);
	return crew->error;
}

void crew_dismiss(struct crew *crew)
{
	pthread_mutex_lock(&crew->lock);
	crew->dismissed = true;
	pthread_cond_broadcast(&crew->posted);
	pthread_mutex_unlock(&crew->lock);
	vec_for_each(thread, &crew->threads)
		pthread_join(*thread, NULL);
	free(crew->threads.v);
}

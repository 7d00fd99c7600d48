/* Keeping the metrics file up to date, whatever the outputs and the harvests are waiting for. */
#include "base/clock.h"
#include "store/collector.h"

#define PERIOD_MIN (3 * SECOND)
#define PERIOD_MAX (30 * SECOND)
/* Within those bounds, each writing is followed by a rest this many times as long. */
#define REST 2000

/* A store may be freed once the lock is let go, so its labels are copied. */
static int copy_figures(struct collector *collector, struct metrics *metrics)
{
	metrics->backlog_bytes = collector->backlog_bytes;
	metrics->failures = collector->failures;
	vec_for_each(store, &collector->stores)
		TRY(metrics_add(metrics, (*store)->labels, &(*store)->progress));
	return 0;
}

int collector_write_metrics(struct collector *collector)
{
	struct metrics metrics = { .max_overhead = collector->max_overhead,
				   .output = collector->output };
	int error;

	if (!collector->metrics_path)
		return 0;
	pthread_mutex_lock(&collector->lock);
	error = copy_figures(collector, &metrics);
	pthread_mutex_unlock(&collector->lock);
	if (!error)
		error = metrics_write(collector->metrics_path, &metrics);
	metrics_free(&metrics);
	return error;
}

/* Returns whether the collector is done. */
static bool rest(struct collector *collector, uint64_t time_ns)
{
	struct timespec deadline =
		to_timespec(now_ns() + MIN(MAX(time_ns, PERIOD_MIN), PERIOD_MAX));
	bool is_done;

	pthread_mutex_lock(&collector->lock);
	if (!collector->is_done)
		pthread_cond_clockwait(&collector->ending, &collector->lock, CLOCK_MONOTONIC,
				       &deadline);
	is_done = collector->is_done;
	pthread_mutex_unlock(&collector->lock);
	return is_done;
}

static void *keep_writing(void *collector)
{
	bool is_done = false, has_failed = false;

	for (uint64_t cost_ns = 0; !is_done;) {
		uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID);
		bool had_failed = has_failed;

		is_done = rest(collector, REST * cost_ns);
		has_failed = collector_write_metrics(collector) < 0;
		if (has_failed && !had_failed)
			notice("%s; the recording goes on", last_error());
		cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start;
	}
	return NULL;
}

int metrics_thread_start(struct collector *collector)
{
	if (!collector->metrics_path)
		return 0;
	TRY(collector_write_metrics(collector));
	errno = pthread_create(&collector->metrics_thread, NULL, keep_writing, collector);
	collector->writes_metrics = !errno;
	return errno ? fail_errno("cannot start the thread that writes the metrics") : 0;
}

void metrics_thread_stop(struct collector *collector)
{
	if (!collector->writes_metrics)
		return;
	pthread_mutex_lock(&collector->lock);
	collector->is_done = true;
	pthread_cond_signal(&collector->ending);
	pthread_mutex_unlock(&collector->lock);
	pthread_join(collector->metrics_thread, NULL);
	collector->writes_metrics = false;
}

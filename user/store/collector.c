#include "store/collector.h"

#include "base/clock.h"

#include <sys/eventfd.h>
#include <unistd.h>

#define BACKLOG_BYTES_MAX (16 * MIB)
/* This leaves the disk two seconds of the five that a crash may cost. */
#define SYNC_PERIOD (3 * SECOND)
#define LONGEST_SLEEP (3600 * SECOND)

struct worker {
	struct collector *collector;
	struct write_requests taken;
	VEC(struct store *) unsynced; /* in the order in which they are due */
};

/* A failed archive gets nothing more, which leaves it readable. The other is still finished. */
static void note_result(struct collector *collector, struct store *store, size_t archive, int error)
{
	if (error >= 0)
		return;
	store->failed[archive] = true;
	pthread_mutex_lock(&collector->lock);
	if (!store->error) {
		store->error = error;
		snprintf(store->message, sizeof(store->message), "%s", last_error());
	}
	pthread_mutex_unlock(&collector->lock);
	eventfd_write(collector->news_fd, 1);
}

static void publish_bytes(struct collector *collector, struct store *store, size_t freed_bytes)
{
	uint64_t before;

	pthread_mutex_lock(&collector->lock);
	collector->backlog_bytes -= freed_bytes;
	before = store->progress.bytes;
	store_count_bytes(store);
	collector->retention.written_bytes += store->progress.bytes - before;
	pthread_mutex_unlock(&collector->lock);
}

static void sync_with(struct worker *worker, struct store *store,
		      int (*operation)(struct archive *archive))
{
	size_t kept = 0;

	for (size_t i = 0; i < store->archive_count; i++)
		if (!store->failed[i])
			note_result(worker->collector, store, i, operation(&store->archives[i]));
	store->sync_at_ns = 0;
	vec_for_each(each, &worker->unsynced)
		if (*each != store)
			worker->unsynced.v[kept++] = *each;
	worker->unsynced.n = kept;
	publish_bytes(worker->collector, store, 0);
}

/* The store may be freed as soon as it is marked. */
static void finish(struct worker *worker, struct store *store)
{
	sync_with(worker, store, archive_finish);
	pthread_mutex_lock(&worker->collector->lock);
	store->is_finished = true;
	pthread_mutex_unlock(&worker->collector->lock);
	eventfd_write(worker->collector->news_fd, 1);
}

static void put(struct worker *worker, struct store *store, struct taken_snapshot *taken)
{
	size_t bytes = taken_snapshot_bytes(taken);

	for (size_t i = 0; i < store->archive_count; i++)
		if (!store->failed[i])
			note_result(worker->collector, store, i,
				    archive_put(&store->archives[i], taken));
	taken_snapshot_free(taken);
	publish_bytes(worker->collector, store, bytes);
	if (store->sync_at_ns)
		return;
	store->sync_at_ns = now_ns() + SYNC_PERIOD;
	/* Where the next snapshot will come too late to share the sync, waiting saves nothing. */
	if (collector_progress(worker->collector, store).latest.interval_ns > SYNC_PERIOD ||
	    vec_push(&worker->unsynced, store) < 0)
		sync_with(worker, store, archive_sync);
}

/* Waits for requests or the next sync. Returns false once closing leaves nothing to do. */
static bool take_queue(struct worker *worker)
{
	struct collector *collector = worker->collector;
	struct timespec deadline = to_timespec(MIN(
		worker->unsynced.n ? worker->unsynced.v[0]->sync_at_ns : now_ns() + LONGEST_SLEEP,
		retention_due_ns(&collector->retention)));
	bool is_closing;

	pthread_mutex_lock(&collector->lock);
	if (!collector->queue.n && !collector->is_closing)
		pthread_cond_clockwait(&collector->changed, &collector->lock, CLOCK_MONOTONIC,
				       &deadline);
	worker->taken.n = 0;
	SWAP(worker->taken, collector->queue);
	is_closing = collector->is_closing;
	pthread_mutex_unlock(&collector->lock);
	return worker->taken.n || !is_closing;
}

static void do_what_is_due(struct worker *worker)
{
	struct retention *retention = &worker->collector->retention;

	while (worker->unsynced.n && now_ns() >= worker->unsynced.v[0]->sync_at_ns)
		sync_with(worker, worker->unsynced.v[0], archive_sync);
	if (now_ns() >= retention_due_ns(retention) && retention_apply(retention) < 0)
		notice("%s", last_error());
}

static struct store *find_unfinished(struct collector *collector)
{
	struct store *found = NULL;

	pthread_mutex_lock(&collector->lock);
	vec_for_each(store, &collector->stores)
		found = (*store)->has_begun && !(*store)->is_finished ? *store : found;
	pthread_mutex_unlock(&collector->lock);
	return found;
}

static void *work(void *argument)
{
	struct worker worker = { .collector = argument };

	while (take_queue(&worker)) {
		vec_for_each(request, &worker.taken) {
			if (request->finishes)
				finish(&worker, request->store);
			else
				put(&worker, request->store, &request->taken);
			do_what_is_due(&worker);
		}
		do_what_is_due(&worker);
	}
	for (struct store *store; (store = find_unfinished(worker.collector));)
		finish(&worker, store);
	if (retention_apply(&worker.collector->retention) < 0)
		notice("%s", last_error());
	metrics_thread_stop(worker.collector);
	free(worker.taken.v);
	free(worker.unsynced.v);
	return NULL;
}

int collector_start(struct collector *collector)
{
	collector->news_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (collector->news_fd < 0)
		return fail_errno("cannot start the writing thread");
	TRY(retention_apply(&collector->retention));
	TRY(metrics_thread_start(collector));
	errno = pthread_create(&collector->thread, NULL, work, collector);
	collector->is_running = !errno;
	return errno ? fail_errno("cannot start the writing thread") : 0;
}

int collector_add(struct collector *collector, struct store *store)
{
	int error;

	pthread_mutex_lock(&collector->lock);
	error = vec_push(&collector->stores, store);
	pthread_mutex_unlock(&collector->lock);
	return error;
}

int collector_begin(struct collector *collector, struct store *store)
{
	for (size_t i = 0; i < store->archive_count; i++)
		TRY(archive_begin(&store->archives[i]));
	pthread_mutex_lock(&collector->lock);
	store->has_begun = true;
	store->progress.latest.sample = MAX(store->archives[0].header.sample, 1);
	pthread_mutex_unlock(&collector->lock);
	return 0;
}

bool collector_has_room(struct collector *collector)
{
	bool has_room;

	pthread_mutex_lock(&collector->lock);
	has_room = collector->backlog_bytes < BACKLOG_BYTES_MAX;
	pthread_mutex_unlock(&collector->lock);
	return has_room;
}

int collector_submit(struct collector *collector, struct store *store, struct taken_snapshot *taken)
{
	int error = 0;

	pthread_mutex_lock(&collector->lock);
	if (store->archive_count)
		error = vec_push(&collector->queue, (struct write_request){ store, *taken });
	if (!error)
		store_count(store, taken);
	if (!error && store->archive_count) {
		collector->backlog_bytes += taken_snapshot_bytes(taken);
		*taken = (struct taken_snapshot){ 0 };
		pthread_cond_signal(&collector->changed);
	}
	pthread_mutex_unlock(&collector->lock);
	return error;
}

struct progress collector_progress(struct collector *collector, const struct store *store)
{
	struct progress progress;

	pthread_mutex_lock(&collector->lock);
	progress = store->progress;
	pthread_mutex_unlock(&collector->lock);
	return progress;
}

int collector_failure(struct collector *collector, const struct store *store)
{
	int error;

	pthread_mutex_lock(&collector->lock);
	error = store->error;
	if (error < 0)
		set_error("%s; what was written before is readable", store->message);
	pthread_mutex_unlock(&collector->lock);
	return error;
}

void collector_count_failure(struct collector *collector)
{
	pthread_mutex_lock(&collector->lock);
	collector->failures++;
	pthread_mutex_unlock(&collector->lock);
}

int collector_finish(struct collector *collector, struct store *store)
{
	int error = 0;

	pthread_mutex_lock(&collector->lock);
	if (store->has_begun)
		error = vec_push(&collector->queue,
				 (struct write_request){ store, .finishes = true });
	pthread_cond_signal(&collector->changed);
	pthread_mutex_unlock(&collector->lock);
	return error;
}

bool collector_remove(struct collector *collector, struct store *store)
{
	size_t kept = 0;
	bool can_go;

	pthread_mutex_lock(&collector->lock);
	can_go = !store->has_begun || store->is_finished;
	vec_for_each(each, &collector->stores)
		if (!can_go || *each != store)
			collector->stores.v[kept++] = *each;
	collector->stores.n = kept;
	pthread_mutex_unlock(&collector->lock);
	return can_go;
}

bool collector_drain(struct collector *collector, uint64_t deadline_ns)
{
	struct timespec deadline = to_timespec(deadline_ns);

	pthread_mutex_lock(&collector->lock);
	collector->is_closing = true;
	pthread_cond_signal(&collector->changed);
	pthread_mutex_unlock(&collector->lock);
	if (collector->is_running &&
	    !pthread_clockjoin_np(collector->thread, NULL, CLOCK_MONOTONIC, &deadline))
		collector->is_running = false;
	return !collector->is_running;
}

void collector_stop(struct collector *collector)
{
	if (collector->is_running)
		pthread_join(collector->thread, NULL);
	collector->is_running = false;
	metrics_thread_stop(collector);
}

void collector_free(struct collector *collector)
{
	if (collector->news_fd > 0)
		close(collector->news_fd);
	free(collector->stores.v);
	free(collector->queue.v);
}

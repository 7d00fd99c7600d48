#include "store/collector.h"

#include "base/clock.h"

#include <sys/eventfd.h>
#include <unistd.h>

#define BACKLOG_BYTES_MAX (16 * MIB)
/* This leaves the disk two seconds of the five that a crash may cost. */
#define SYNC_PERIOD (3 * SECOND)
/* Recent costs lose half of their weight about this often. */
#define RECENT_PERIOD (3 * SECOND)

struct worker {
	struct collector *collector;
	struct captures taken;
	bool failed[ARCHIVES_MAX];
	bool metrics_failed;
	uint64_t sync_at; /* 0 while nothing awaits a sync */
};

/* A failed archive gets nothing more, which leaves it readable. The other is still finished. */
static void note_result(struct worker *worker, size_t archive, int error)
{
	struct collector *collector = worker->collector;

	if (error >= 0)
		return;
	worker->failed[archive] = true;
	pthread_mutex_lock(&collector->lock);
	if (!collector->error) {
		collector->error = error;
		snprintf(collector->message, sizeof(collector->message), "%s", last_error());
	}
	pthread_mutex_unlock(&collector->lock);
	eventfd_write(collector->failure_fd, 1);
}

static void publish_progress(struct collector *collector, size_t freed_bytes)
{
	pthread_mutex_lock(&collector->lock);
	collector->backlog_bytes -= freed_bytes;
	collector->progress.bytes = 0;
	for (size_t i = 0; i < collector->archive_count; i++)
		collector->progress.bytes += archive_bytes(&collector->archives[i]);
	if (collector->archive_count > 1)
		collector->progress.full_bytes = archive_bytes(&collector->archives[1]);
	if (collector->archives[0].options.sad != SAD_AUTO)
		collector->progress.sad = collector->archives[0].options.sad;
	pthread_mutex_unlock(&collector->lock);
}

static void sync_with(struct worker *worker, int (*operation)(struct archive *archive))
{
	struct collector *collector = worker->collector;
	struct progress progress;

	for (size_t i = 0; i < collector->archive_count; i++)
		if (!worker->failed[i])
			note_result(worker, i, operation(&collector->archives[i]));
	worker->sync_at = 0;
	publish_progress(collector, 0);
	progress = collector_progress(collector);
	if (!collector->metrics_path ||
	    metrics_write(collector->metrics_path, collector->archives[0].options.path,
			  &progress) == 0)
		return;
	if (!worker->metrics_failed)
		notice("%s; the recording goes on", last_error());
	worker->metrics_failed = true;
}

static void store(struct worker *worker, struct capture *capture)
{
	struct collector *collector = worker->collector;
	size_t bytes = capture_bytes(capture);

	if (!worker->sync_at)
		worker->sync_at = now_ns() + SYNC_PERIOD;
	for (size_t i = 0; i < collector->archive_count; i++)
		if (!worker->failed[i])
			note_result(worker, i, archive_put(&collector->archives[i], capture));
	capture_free(capture);
	publish_progress(collector, bytes);
}

/* Waits for captures or the next sync. Returns false once closing leaves nothing to do. */
static bool take_queue(struct worker *worker)
{
	struct collector *collector = worker->collector;
	struct timespec deadline =
		to_timespec(worker->sync_at ? worker->sync_at : now_ns() + 3600 * SECOND);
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

static void sync_if_due(struct worker *worker)
{
	if (worker->sync_at && now_ns() >= worker->sync_at)
		sync_with(worker, archive_sync);
}

static void *work(void *argument)
{
	struct worker worker = { .collector = argument };

	while (take_queue(&worker)) {
		vec_for_each(capture, &worker.taken) {
			store(&worker, capture);
			sync_if_due(&worker);
		}
		sync_if_due(&worker);
	}
	sync_with(&worker, archive_finish);
	free(worker.taken.v);
	return NULL;
}

int collector_start(struct collector *collector)
{
	for (size_t i = 0; i < collector->archive_count; i++)
		TRY(archive_begin(&collector->archives[i]));
	collector->reduces = collector->archives[0].options.sad;
	collector->failure_fd = eventfd(0, EFD_CLOEXEC);
	if (collector->failure_fd >= 0)
		errno = pthread_create(&collector->thread, NULL, work, collector);
	if (collector->failure_fd < 0 || errno)
		return fail_errno("cannot start the writing thread");
	collector->is_running = true;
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

bool collector_has_failed(struct collector *collector)
{
	bool has_failed;

	pthread_mutex_lock(&collector->lock);
	has_failed = collector->error;
	pthread_mutex_unlock(&collector->lock);
	return has_failed;
}

/* Progress is of the whole memory, whatever the sample. */
static void add_progress(struct progress *progress, struct pagetrail_batch batch)
{
	progress->latest = *batch.snapshot;
	progress->latest.accessed *= progress->latest.sample;
	progress->latest.resident *= progress->latest.sample;
	progress->latest.unclearable *= progress->latest.sample;
	progress->latest.surge *= progress->latest.sample;
	for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
		progress->latest.resident_by_kind[kind] *= progress->latest.sample;
	progress->latest.huge = NULL;
	progress->processes = batch.process_count;
	batch.snapshot = &progress->latest;
	totals_add(&progress->totals, &batch);
	if (progress->recent.period_ns > RECENT_PERIOD)
		progress->recent = (struct pagetrail_cost){ progress->recent.period_ns / 2,
							    progress->recent.target_ns / 2,
							    progress->recent.recorder_ns / 2,
							    progress->recent.target_cpu_ns / 2 };
	cost_add(&progress->recent, &progress->latest.cost);
}

/* One process seldom shares a page with itself, so its progress is left as it counts it. */
static int count_once_if_needed(struct collector *collector, struct capture *capture)
{
	if (!collector->holdings && (collector->reduces || capture->batch.processes.n > 1))
		TRY(holdings_new(&collector->holdings));
	return collector->holdings
		       ? capture_count_once(capture, collector->holdings, collector->reduces)
		       : 0;
}

int collector_submit(struct collector *collector, struct capture *capture)
{
	struct pagetrail_batch batch;
	int error;

	TRY(count_once_if_needed(collector, capture));
	batch = held_batch_view(capture->once ? &capture->once->batch : &capture->batch);
	pthread_mutex_lock(&collector->lock);
	error = vec_push(&collector->queue, *capture);
	if (!error) {
		collector->backlog_bytes += capture_bytes(capture);
		add_progress(&collector->progress, batch);
		*capture = (struct capture){ 0 };
	}
	pthread_cond_signal(&collector->changed);
	pthread_mutex_unlock(&collector->lock);
	return error;
}

struct progress collector_progress(struct collector *collector)
{
	struct progress progress;

	pthread_mutex_lock(&collector->lock);
	progress = collector->progress;
	pthread_mutex_unlock(&collector->lock);
	return progress;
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

int collector_stop(struct collector *collector)
{
	if (collector->is_running)
		pthread_join(collector->thread, NULL);
	collector->is_running = false;
	if (collector->error < 0)
		set_error("%s; what was written before is readable", collector->message);
	return collector->error;
}

void collector_free(struct collector *collector)
{
	for (size_t i = 0; i < collector->archive_count; i++)
		archive_close(&collector->archives[i]);
	if (collector->failure_fd > 0)
		close(collector->failure_fd);
	holdings_free(collector->holdings);
	free(collector->queue.v);
}

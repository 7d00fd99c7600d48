/* The thread that reduces and writes snapshots, so that neither can shift the harvest clock. */
#ifndef STORE_COLLECTOR_H
#define STORE_COLLECTOR_H

#include "store/archive.h"
#include "store/metrics.h"

#include <pthread.h>

#define ARCHIVES_MAX 2

struct captures {
	VEC_MEMBERS(struct capture);
};

/* Open the archives and set metrics_path in a zeroed structure. */
struct collector {
	struct archive archives[ARCHIVES_MAX];
	size_t archive_count;
	const char *metrics_path;
	int failure_fd; /* readable once writing has failed */
	bool reduces;
	struct holdings *holdings; /* NULL until it is needed */

	pthread_t thread;
	bool is_running;
	pthread_mutex_t lock; /* guards what follows */
	pthread_cond_t changed;
	struct captures queue;
	size_t backlog_bytes;
	bool is_closing;
	struct progress progress;
	int error;
	char message[ERROR_MAX];
};

int collector_start(struct collector *collector);
/* False while the backlog is at its limit. A harvest should then be skipped, which loses no page.
 */
bool collector_has_room(struct collector *collector);
bool collector_has_failed(struct collector *collector);
/* Takes over the capture's content. */
int collector_submit(struct collector *collector, struct capture *capture);
struct progress collector_progress(struct collector *collector);
/* Has the backlog written and the archives finished. Returns false if that outlasts the deadline.
 */
bool collector_drain(struct collector *collector, uint64_t deadline_ns);
/* Waits for the drain to end. Returns the first failure. */
int collector_stop(struct collector *collector);
void collector_free(struct collector *collector);

#endif

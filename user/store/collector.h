/*
 * The thread that reduces and writes snapshots, so that neither can shift the harvest clock. One
 * serves all of a recorder's stores. The metrics have another, so that a blocked output shows.
 */
#ifndef STORE_COLLECTOR_H
#define STORE_COLLECTOR_H

#include "store/retention.h"
#include "store/store.h"

#include <pthread.h>

/* A snapshot to write, or with `finishes` the end of a store. */
struct write_request {
	struct store *store;
	struct taken_snapshot taken;
	bool finishes;
};

struct write_requests {
	VEC_MEMBERS(struct write_request);
};

/* Set the first four members of a zeroed structure, as far as they are wanted. */
struct collector {
	const char *metrics_path;
	const char *output;  /* the label of the metrics of the whole recorder */
	double max_overhead; /* in CPUs, for the metrics */
	struct retention retention;

	int news_fd; /* an eventfd that counts the stores that have failed or are finished */
	pthread_t thread, metrics_thread;
	bool is_running, writes_metrics;
	pthread_mutex_t lock; /* guards what follows */
	pthread_cond_t changed, ending;
	VEC(struct store *) stores;
	struct write_requests queue;
	size_t backlog_bytes;
	uint64_t failures; /* of targets that were given up for a time */
	bool is_closing, is_done;
};

int collector_start(struct collector *collector);
/* Lists a store, which must then stay in place until it is removed or the collector has stopped. */
int collector_add(struct collector *collector, struct store *store);
/* Writes the headers of its archives, and gives them their names. */
int collector_begin(struct collector *collector, struct store *store);
/*
 * False while the backlog is at its limit. A harvest should then be skipped, which loses no page.
 */
bool collector_has_room(struct collector *collector);
/* Takes over the content of a snapshot that store_prepare() has seen. */
int collector_submit(struct collector *collector, struct store *store,
		     struct taken_snapshot *taken);
struct progress collector_progress(struct collector *collector, const struct store *store);
/* Returns the store's first failure, with its message, or 0. */
int collector_failure(struct collector *collector, const struct store *store);
void collector_count_failure(struct collector *collector);
/* Has the store's backlog written and its archives finished. It gets no snapshot after this. */
int collector_finish(struct collector *collector, struct store *store);
/* Returns false, and leaves the store listed, if it has begun and is not yet finished. */
bool collector_remove(struct collector *collector, struct store *store);
/* Writes the metrics now. */
int collector_write_metrics(struct collector *collector);
/* Has every store finished. Returns false if that outlasts the deadline. */
bool collector_drain(struct collector *collector, uint64_t deadline_ns);
/* Waits for the drain to end. */
void collector_stop(struct collector *collector);
void collector_free(struct collector *collector);

/* For collector_start(), in metrics_thread.c. The second writes the metrics a last time. */
int metrics_thread_start(struct collector *collector);
void metrics_thread_stop(struct collector *collector);

#endif

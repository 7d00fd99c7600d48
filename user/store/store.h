/* All that is kept of one recording: its files, and its figures so far. */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "store/archive.h"
#include "store/metrics.h"

#define ARCHIVES_MAX 2

/* Open the archives, if any, and set the next three members in a zeroed structure. */
struct store {
	struct archive archives[ARCHIVES_MAX];
	size_t archive_count;
	struct metric_labels labels;
	bool reduces, follows_usage;

	/* The recorder's thread has these. */
	struct holdings *holdings; /* NULL until it is needed */
	struct usage usage;

	/* The collector's thread has these, and the archives once they have begun. */
	bool failed[ARCHIVES_MAX];
	uint64_t sync_at_ns; /* 0 while nothing awaits a sync */

	/* The collector's lock guards these. */
	struct progress progress;
	bool has_begun, is_finished;
	int error;
	char message[ERROR_MAX];
};

/* Counts each page of a new snapshot once, if anything needs that, and follows the usage. */
int store_prepare(struct store *store, struct taken_snapshot *taken);
/* Adds a prepared snapshot to the progress. The caller holds the collector's lock. */
void store_count(struct store *store, struct taken_snapshot *taken);
/* So does this one's. It brings the bytes written up to date. */
void store_count_bytes(struct store *store);
void store_free(struct store *store);

#endif

/* What top knows of each service. The recorder's thread writes it, and the display's reads it. */
#ifndef CLI_TOP_STATE_H
#define CLI_TOP_STATE_H

#include "store/usage.h"

#include <pthread.h>

#define TOP_WINDOWS_MAX 4

/* Each is a set of pages, or its size. */
enum top_column {
	COLUMN_RESIDENT,
	COLUMN_NOW,	/* touched in the last interval */
	COLUMN_WINDOWS, /* touched in the first window; the others follow */
	COLUMN_COLD = COLUMN_WINDOWS + TOP_WINDOWS_MAX,
	TOP_COLUMNS
};

struct top_windows {
	uint64_t ns[TOP_WINDOWS_MAX];
	size_t count;
};

struct top_service {
	char *name;
	uint64_t pages[TOP_COLUMNS]; /* of the whole memory, with each counted once */
	uint64_t watched_ns;	     /* 0 until its first snapshot */
	uint64_t interval_ns, sample;
	uint64_t taken_ns; /* its last snapshot, on the monotonic clock */
	bool has_many_unclearable;
	bool is_incomplete;	    /* the last snapshot may lack pages that are in use */
	struct pagetrail_cost cost; /* lately */

	/* These go by process and address, and hold only the sample. */
	struct processes processes;
	struct ages ages;
	struct pageset sets[TOP_COLUMNS];
};

/* Set the first three members of a zeroed structure. */
struct top_state {
	struct top_windows windows;
	uint64_t idle_ns;	 /* from which a page is cold */
	const char *single_name; /* for a recording that has none */

	pthread_mutex_t lock; /* guards what follows */
	VEC(struct top_service *) services;
};

/* As in a struct record_watcher. */
void top_state_change(struct top_state *state, const char *name, bool is_there);
int top_state_add(struct top_state *state, const char *name, const struct taken_snapshot *taken,
		  const struct usage *usage);
void top_state_free(struct top_state *state);

#endif

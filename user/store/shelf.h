/* A recorder's directory of segments: continuing it, and keeping it within its limits. */
#ifndef STORE_SHELF_H
#define STORE_SHELF_H

#include "trace/stream.h"

struct shelved {
	uint64_t number, size, first_time_ns;
};

struct shelf {
	const char *path;
	int lock;
	bool created;
	uint64_t last_number;
	uint64_t sample, sample_seed; /* the sparsest in the segments that were there at first */
	VEC(struct shelved) segments; /* oldest first */
};

/* Makes the header fit for a segment that follows this snapshot. */
void header_advance(struct trace_header *header, const struct pagetrail_batch *batch);

/*
 * Creates or locks the directory. If it holds a recording, this copies its
 * identity into `header`, and sets the header's first_* to where it ended.
 */
int shelf_open(struct shelf *shelf, const char *path, struct trace_header *header);
/*
 * Deletes the oldest segments, but never the newest, while all take over
 * `most_bytes` or the oldest ended before `oldest_ns`.
 */
int shelf_trim(struct shelf *shelf, const char *recording, uint64_t most_bytes, uint64_t oldest_ns);
void shelf_close(struct shelf *shelf);

#endif

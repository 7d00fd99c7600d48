/* A recorder's directory of segments: continuing it, and keeping it within its limits. */
#ifndef STORE_SEGMENT_DIRECTORY_H
#define STORE_SEGMENT_DIRECTORY_H

#include "trace/stream.h"

struct listed_segment {
	uint64_t number, size, first_time_ns;
};

struct segment_directory {
	const char *path;
	int lock;
	bool created;
	uint64_t last_number;
	uint64_t sample, sample_seed; /* the sparsest in the segments that were there at first */
	VEC(struct listed_segment) segments; /* oldest first */
};

/* Makes the header fit for a segment that follows this snapshot. */
void header_advance(struct trace_header *header, const struct pagetrail_batch *batch);

/*
 * Creates or locks the directory. If it holds a recording, this copies its
 * identity into `header`, and sets the header's first_* to where it ended.
 */
int segment_directory_open(struct segment_directory *directory, const char *path,
			   struct trace_header *header);
/*
 * Deletes the oldest segments, but never the newest, while all take over
 * `most_bytes` or the oldest ended before `oldest_ns`.
 */
int segment_directory_trim(struct segment_directory *directory, const char *recording,
			   uint64_t most_bytes, uint64_t oldest_ns);
void segment_directory_close(struct segment_directory *directory);

#endif

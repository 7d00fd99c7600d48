/* A directory of rotated segments, each a whole .ptrail file. */
#ifndef TRACE_SEGMENTS_H
#define TRACE_SEGMENTS_H

#include "trace/stream.h"

#include <limits.h>

#define SEGMENT_PREFIX "segment-"
#define SEGMENT_NAME SEGMENT_PREFIX "%08" PRIu64 ".ptrail"

struct segment_path {
	char text[PATH_MAX + 32];
};

struct segment_path segment_path(const char *directory, uint64_t number);
/* Replaces `numbers` with those of the directory's segments, ascending. */
int segments_list(const char *directory, struct u64s *numbers);
int segment_read_header(const char *directory, uint64_t number, struct trace_header *header);

#endif

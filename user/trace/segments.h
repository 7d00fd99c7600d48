/* A directory of rotated segments, each a whole .ptrail file. */
#ifndef TRACE_SEGMENTS_H
#define TRACE_SEGMENTS_H

#include "trace/stream.h"

#include <limits.h>

struct segment_path {
	char text[PATH_MAX + 32];
};

struct segment_path segment_path(const char *directory, uint64_t number);
/* Replaces `numbers` with those of the directory's segments, ascending. */
int segments_list(const char *directory, struct u64s *numbers);
int segment_read_header(const char *directory, uint64_t number, struct trace_header *header);
/* Opens the directory as one trace. */
int segments_open(const char *directory, bool skip_damaged, struct source **source);

#endif

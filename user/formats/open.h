/* Opening any trace: a file, a pipe or a directory, in any format, with a selection applied. */
#ifndef FORMATS_OPEN_H
#define FORMATS_OPEN_H

#include "trace/directory.h"
#include "trace/input.h"
#include "trace/stream.h"

/* What a path held when it was first opened, though a recorder is still at work there. */
struct pinned_trace {
	struct trace_directory *directory;
	int fd; /* of a regular file, if `file_bytes` is not 0 */
	uint64_t file_bytes;
};

/* Zero `pinned` first. Later calls with it read the same trace, unless that is a stream. */
int trace_open_pinned(const char *path, const struct pagetrail_options *options,
		      struct pinned_trace *pinned, struct source **source);
void pinned_trace_close(struct pinned_trace *pinned);

int trace_open(const char *path, const struct pagetrail_options *options, struct source **source);
/* Takes over the input, even on failure. `name` is for messages. */
int trace_open_input(struct input *input, const char *name, const struct pagetrail_options *options,
		     struct source **source);
const char *trace_display_name(const char *path);

#endif

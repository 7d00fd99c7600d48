/* Opening any trace: a file, a pipe or a directory, in any format, with a selection applied. */
#ifndef FORMATS_OPEN_H
#define FORMATS_OPEN_H

#include "trace/input.h"
#include "trace/stream.h"

int trace_open(const char *path, const struct pagetrail_options *options, struct source **source);
/* Takes over the input, even on failure. `name` is for messages. */
int trace_open_input(struct input *input, const char *name, const struct pagetrail_options *options,
		     struct source **source);
const char *trace_display_name(const char *path);

#endif

/* The source that reads one .ptrail file. */
#ifndef TRACE_READER_H
#define TRACE_READER_H

#include "trace/input.h"
#include "trace/stream.h"

/* Takes over the input, even on failure. `name` is for warnings; NULL silences them. */
int reader_new(struct input *input, const char *name, bool skip_damaged, struct source **source);
int reader_open(const char *path, const char *name, bool skip_damaged, struct source **source);

#endif

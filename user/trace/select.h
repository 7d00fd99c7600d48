/* The stage behind every opened trace: it selects, re-blocks, and counts ticks from zero. */
#ifndef TRACE_SELECT_H
#define TRACE_SELECT_H

#include "trace/stream.h"

/* Takes over `inner`, even on failure. Errors begin with `name`. */
int select_new(struct source *inner, const char *name, const struct pagetrail_options *options,
	       struct source **source);

/* Sets a process-wide observer of long readings. */
void select_on_progress(void (*observer)(uint64_t references));

#endif

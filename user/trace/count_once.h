/* The stage that gives each page of a recording one key, however many processes share it. */
#ifndef TRACE_COUNT_ONCE_H
#define TRACE_COUNT_ONCE_H

#include "trace/stream.h"

/* Puts the stage in front of *source, if the options ask for it. On failure it frees the source. */
int count_once_wrap(struct source **source, const struct pagetrail_options *options);

#endif

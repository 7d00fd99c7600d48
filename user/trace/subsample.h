/* The stage that thins a recording to one sample: the one asked for, or its own sparsest. */
#ifndef TRACE_SUBSAMPLE_H
#define TRACE_SUBSAMPLE_H

#include "trace/stream.h"

/* Puts the stage in front of *source, if it is needed. On failure it frees the source. */
int subsample_wrap(struct source **source, const struct pagetrail_options *options);

#endif

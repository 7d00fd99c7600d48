/* A start or an end that counts from the trace's end, or is a time by the clock. */
#ifndef FORMATS_SPAN_H
#define FORMATS_SPAN_H

#include "trace/stream.h"

static inline bool span_is_relative(const struct pagetrail_options *options)
{
	return options->start_origin || options->end_origin;
}

/* As trace_open(). It looks for the trace's end first, for which it copies a pipe to a file. */
int span_open(const char *path, const struct pagetrail_options *options, struct source **source);
/*
 * Makes the options count from the start, so that every reading of a growing trace selects the
 * same. It leaves those of a pipe alone.
 */
int span_pin(const char *path, struct pagetrail_options *options);

#endif

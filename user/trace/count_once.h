/* The stage that gives each page of a recording one key, however many processes share it. */
#ifndef TRACE_COUNT_ONCE_H
#define TRACE_COUNT_ONCE_H

#include "trace/idle.h"

/* Puts the stage in front of *source, if the options ask for it. On failure it frees the source. */
int count_once_wrap(struct source **source, const struct pagetrail_options *options);
/*
 * Before any reading: makes the source keep its pages' idle ages up to date. Returns false if it is
 * not such a stage, or does not know which pages are resident.
 */
bool count_once_keep_ages(struct source *source, struct idle *idle);

#endif

/* What a trace is and how it was taken, as JSON. `info` prints this, and a report includes it. */
#ifndef REPORT_SUMMARY_H
#define REPORT_SUMMARY_H

#include "trace/accuracy.h"

/* `pages` counts the trace's distinct pages. The summary's sizes are scaled from its sample. */
json_t *trace_summary(const struct provenance *trace, const char *format, uint64_t pages);
/* The summary for people, as an array of [label, text]. */
json_t *trace_facts(const json_t *summary);

#endif

/* What a trace is and how it was taken, as JSON. `info` prints this, and a report starts with it.
 */
#ifndef REPORT_SUMMARY_H
#define REPORT_SUMMARY_H

#include "trace/guarantee.h"

json_t *trace_summary(const struct provenance *trace, const char *format, uint64_t pages);
/* Sentences on whatever a reader of its results should know, from the totals alone. */
json_t *trace_caveats(const struct trace_totals *totals);
/* The summary for people, as an array of [label, text]. */
json_t *trace_facts(const json_t *summary);

#endif

/* Sentences on whatever a reader of a trace's results should know, the weightiest first. */
#ifndef REPORT_NOTES_H
#define REPORT_NOTES_H

#include "trace/accuracy.h"

json_t *trace_notes(const struct provenance *trace);
/* The first of those, which change how its figures must be read; and the rest. */
json_t *trace_warnings(const struct provenance *trace);
json_t *trace_remarks(const struct provenance *trace);
/* Those that the recorder has not said in its own words. The totals count all pages. */
json_t *recording_notes(const struct trace_totals *totals);

#endif

/* What moving pages out at each idle age would save and cost. docs/offload.md has the rules. */
#ifndef REPORT_OFFLOAD_H
#define REPORT_OFFLOAD_H

#include "trace/accuracy.h"
#include "trace/idle.h"

struct offload {
	struct idle idle;
	bool knows_pages; /* the source keeps the ages, and knows what is resident, of what kind */
};

/* Call it on a zeroed structure, with the source that reads the input, before any batch. */
void offload_start(struct offload *offload, struct source *source);
/* Takes every snapshot of one reading. */
int offload_add(struct offload *offload, const struct trace_header *header,
		const struct pagetrail_batch *batch);
/* Adds "offload", "offload_notes" and "idle_ages" to the report. */
int offload_describe(const struct offload *offload, const struct provenance *trace, json_t *report);
void offload_free(struct offload *offload);

#endif

/* A recording's figures, in Prometheus's text format. */
#ifndef STORE_METRICS_H
#define STORE_METRICS_H

#include "trace/stream.h"

/* Counts of pages are scaled from the sample to the whole. */
struct progress {
	struct trace_totals totals;
	struct pagetrail_snapshot latest; /* without its huge pages */
	struct pagetrail_cost recent;
	uint64_t processes;
	uint64_t bytes, full_bytes; /* of all outputs, and of the one for --full among them */
	uint64_t sad;		    /* K, once it is known */
};

/* Replaces the file in one step, so that a scraper never sees half of it. */
int metrics_write(const char *path, const char *output, const struct progress *progress);

#endif

/* A recorder's figures, in Prometheus's text format. */
#ifndef STORE_METRICS_H
#define STORE_METRICS_H

#include "store/archive.h"
#include "store/usage.h"

/* Of one recording. Counts of pages are scaled from the sample to the whole. */
struct progress {
	struct trace_totals totals;
	struct pagetrail_snapshot latest; /* without its huge pages */
	uint64_t latest_unix_ns;
	struct pagetrail_cost recent;
	struct usage_figures usage; /* if it is followed */
	uint64_t processes;
	uint64_t bytes, full_bytes; /* of all outputs, and of the one for --full among them */
	struct sad_figures sad;
};

struct metric_labels {
	const char *output;
	const char *cgroup; /* NULL unless it is one of many */
};

struct labelled_progress {
	char *labels; /* as they are written */
	struct progress progress;
};

struct metrics {
	const char *output;
	double max_overhead; /* in CPUs; 0 for no limit */
	uint64_t backlog_bytes, failures;
	VEC(struct labelled_progress) recordings;
};

int metrics_add(struct metrics *metrics, struct metric_labels labels,
		const struct progress *progress);
/* Replaces the file in one step, so that a scraper never sees half of it. */
int metrics_write(const char *path, const struct metrics *metrics);
void metrics_free(struct metrics *metrics);

#endif

/* How far a simulation of a trace can be trusted, given what was done to the trace. */
#ifndef TRACE_ACCURACY_H
#define TRACE_ACCURACY_H

#include "trace/stream.h"

/* A memory is out of range below this many mean snapshots. docs/figures.md has the evidence. */
#define RELIABLE_SNAPSHOTS 2
/* A window is out of range below this many intervals. */
#define RELIABLE_INTERVALS 4

enum accuracy {
	EXACT,
	APPROXIMATE,
	OUT_OF_RANGE
};

struct verdict {
	enum accuracy accuracy;
	char reason[96]; /* empty if exact */
};

/* Everything that bears on a verdict, once the trace has been read. */
struct provenance {
	struct trace_header header;
	struct trace_status status;
	struct trace_totals totals;
	uint64_t most_pages; /* touched and not freed, at the peak; 0 if they were not counted */
};

const char *accuracy_name(enum accuracy accuracy);
/* The least memory at which no reduction alters the result; 0 if there is none. */
uint64_t exact_from(const struct trace_header *header, enum sensitivity sensitivity);
/* The least memory that is not out of range. */
uint64_t reliable_from(const struct provenance *trace);
struct verdict judge_size(const struct provenance *trace, enum sensitivity sensitivity,
			  uint64_t pages);
/* `mean_pages` is the mean memory that the policy used with this window. */
struct verdict judge_window(const struct provenance *trace, uint64_t window, bool in_ns,
			    double mean_pages);

#endif

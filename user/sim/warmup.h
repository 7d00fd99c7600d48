/* Where in a trace a warm-up ends. */
#ifndef SIM_WARMUP_H
#define SIM_WARMUP_H

#include "trace/stream.h"

struct trace_length {
	uint64_t length;
	bool in_ns; /* rather than references */
};

int warmup_check(struct trace_length warmup, const struct trace_header *header);
/* Whether all of the batch that follows `totals` is part of the warm-up. */
bool warmup_covers(struct trace_length warmup, const struct trace_totals *totals,
		   const struct pagetrail_batch *batch);
/* If the warm-up ends inside the batch, moves that part of it to `front` and returns true. */
bool warmup_cut(struct trace_length warmup, struct pagetrail_batch *batch,
		struct pagetrail_batch *front);
/* The error for a trace that ends within its warm-up. */
int warmup_refuse(struct trace_length warmup, const struct trace_totals *totals);

#endif

/* The memory limit to set for a recorded service, and the warnings that go with it. */
#ifndef REPORT_LIMIT_H
#define REPORT_LIMIT_H

#include "report/atlas.h"
#include "report/curves.h"

struct limit_inputs {
	struct rewindable *trace;
	const struct simulation *simulation; /* of it, with the LRU curve */
	const struct atlas *atlas;
	const struct doubles *rates;
	unsigned threads;
};

/* Adds "limit" and "memory", which are null unless the trace knows what was resident. */
int limit_describe(const struct limit_inputs *inputs, json_t *report);

#endif

/* The memory limit to set for a recorded service, and the warnings that go with it. */
#ifndef REPORT_LIMIT_H
#define REPORT_LIMIT_H

#include "report/curves.h"
#include "report/page_index.h"

struct limit_inputs {
	const struct simulation *first_pass; /* finished, with the LRU curve */
	struct simulation *model;	     /* runs between the two calls below */
	const struct page_index *page_index;
	const struct doubles *rates;
};

/* Adds to `model` the simulations that the limit needs. */
int limit_plan(const struct limit_inputs *inputs);
/* Adds "limit" and "memory", which are null unless the trace knows what was resident. */
int limit_describe(const struct limit_inputs *inputs, json_t *report);

#endif

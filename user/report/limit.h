/* The memory limit to set for a recorded service, and the warnings that go with it. */
#ifndef REPORT_LIMIT_H
#define REPORT_LIMIT_H

#include "report/atlas.h"
#include "report/curves.h"

/* Adds "limit" and "memory", which are null unless the trace knows what was resident. */
int limit_describe(const struct simulation *simulation, const struct atlas *atlas,
		   const struct doubles *rates, json_t *report);

#endif

/* A report's fault curves, and the memory needed to stay under given fault rates. */
#ifndef REPORT_CURVES_H
#define REPORT_CURVES_H

#include "report/axis.h"
#include "sim/simulation.h"

/* Adds OPT's sizes to a simulation that has yet to run. The first pass has the whole LRU curve. */
int curves_plan_opt(const struct simulation *first_pass, bool is_exact,
		    struct simulation *simulation);
/* Adds "memory_needed" and "fault_curves" to the report. */
int curves_describe(const struct simulation *lru, const struct simulation *opt,
		    const struct axis *axis, const struct doubles *rates, json_t *report);

/*
 * The least LRU memory with at most so many refaults, plus its margin, in pages. `old_pages` is as
 * in the page index.
 */
double curves_safe_size(const struct simulation *simulation, double refaults, uint64_t old_pages);

#endif

/* From the policies and sizes that a user asked for, or left out, to a finished simulation. */
#ifndef SIM_PLAN_H
#define SIM_PLAN_H

#include "sim/simulation.h"

struct settings {
	VEC_MEMBERS(struct setting);
};

struct plan {
	VEC(const struct policy *) policies;
	/* Lists with commas; NULL for a useful range. Without windows, sizes serve as both. */
	const char *sizes, *windows;
	struct setting common; /* what all results share */
	struct trace_length warmup;
	struct trace_length fault_time; /* in place of the common one */
	unsigned threads;
	uint64_t least_size;	    /* of a chosen range, in pages */
	bool windows_in_references; /* when chosen, even for a recording */
	unsigned rows;		    /* roughly, in a chosen range; 0 for the usual */
};

/* A count of references, or a duration. */
int parse_length(const char *text, struct trace_length *span);
int plan_add_policies(struct plan *plan, const char *list);
/* Checks the lists' syntax, without reading any trace. */
int plan_check(const struct plan *plan, uint64_t page_size);
int plan_run(const struct plan *plan, struct rewindable *trace, struct simulation *simulation);
/* Runs the policies and sizes of a finished simulation on another trace. */
int plan_repeat(const struct simulation *model, struct source *source,
		struct simulation *simulation);

/* First touches are included. */
double faults_per_reference(const struct simulation *simulation, size_t row);
/* The relative error of `other`'s fault rate in a row that both have. */
double rate_error(const struct simulation *truth, const struct simulation *other, size_t row);

#endif

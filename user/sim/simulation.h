/* Many policies and sizes over one reading of a trace. */
#ifndef SIM_SIMULATION_H
#define SIM_SIMULATION_H

#include "formats/rewind.h"
#include "sim/curve.h"
#include "sim/number_cache.h"
#include "sim/thread_pool.h"
#include "sim/warmup.h"
#include "trace/sample.h"

/* The most simulations that need state of their own; LRU sizes are not limited. */
#define INSTANCES_MAX 4096

/* From a sample, sizes and outcomes are scaled to the whole memory. */
struct result {
	const struct policy *policy;
	struct setting setting;
	struct outcome outcome;
	/* These are in the units of their figures, and 0 unless the trace is a sample. */
	double faults_margin, refaults_margin, mean_pages_margin;
	struct verdict verdict;
};

/* A policy that is being simulated. */
struct runner {
	const struct policy *policy;
	struct instance *instance;
	size_t result;	     /* the index of the result that it fills in */
	struct outcome warm; /* when the warm-up ended */
};

/* Start from a zeroed structure. It must not move while it runs. */
struct simulation {
	unsigned threads; /* 0: one for each CPU */
	/*
	 * If this is above 0, OPT's sizes must ascend. They then share one pass, which counts only
	 * faults, and simulates one page in this many.
	 */
	uint32_t opt_one_in;
	bool wants_curve; /* keep the whole LRU curve, for simulation_add() after the run too */
	struct trace_length warmup; /* it is simulated, but left out of the results */
	/* Optional: sees each batch too, with its pages numbered as in a chunk. */
	int (*observe)(void *context, const struct pagetrail_batch *batch, const uint32_t *ids);
	void *context;
	VEC(struct result) results;
	/* Known after the run. */
	struct provenance trace;
	uint64_t pages;	     /* distinct; scaled, as results are */
	uint64_t peak_pages; /* the most of them that were not yet freed, at one time; scaled */
	const struct lru_curve *curve; /* not scaled */
	struct simulation *parts;      /* SAMPLE_PARTS of them, if the trace is a sample */

	VEC(struct runner) runners;
	struct thread_pool pool;
	struct map ids; /* from a page's key to its number in the chunks */
	struct number_cache id_cache;
	struct u32s batch_ids; /* for the observer */
	struct chunk chunks[2];
	struct chunk *running, *filling; /* the pool simulates one while the other is read */
	bool needs_ticks, needs_times;
	bool is_warming;
	uint64_t scale;			    /* the pages that each simulated page stands for */
	uint64_t freed;			    /* pages so far */
	struct trace_totals warm_totals;    /* when the warm-up ended */
	uint64_t warm_pages;		    /* distinct, and not scaled */
	struct u64s part_pages, part_freed; /* in a part: its keys from the current batch */
};

int simulation_add(struct simulation *simulation, const struct policy *policy,
		   struct setting setting);
int simulation_run(struct simulation *simulation, struct source *source);
int simulation_run_trace(struct simulation *simulation, struct rewindable *trace);
void simulation_free(struct simulation *simulation);

/* These are for a finished simulation. Like its results, they are scaled and omit the warm-up. */
uint64_t simulation_references(const struct simulation *simulation);
uint64_t simulation_first_touches(const struct simulation *simulation);
/* The time that rates are over; 0 if the trace has none. */
uint64_t simulation_observed_ns(const struct simulation *simulation);
/* Whether the policy can tell these of its outcomes. */
bool simulation_knows_evictions(const struct simulation *simulation, const struct policy *policy);
bool simulation_knows_writebacks(const struct simulation *simulation, const struct policy *policy);
/* It must have wanted the curve. */
struct outcome simulation_lru_at(const struct simulation *simulation, uint64_t size);
/*
 * How far some figure of a simulation may be from that of the whole memory, 19
 * times in 20; 0 unless it is of a sample.
 */
double simulation_margin(const struct simulation *simulation,
			 double (*figure)(const struct simulation *simulation, const void *context),
			 const void *context);

/* Fills `sizes` with round numbers, `per_doubling` to each factor of two, from `low` to `high`. */
int list_round_sizes(uint64_t low, uint64_t high, unsigned per_doubling, struct u64s *sizes);

#endif

/* Many policies and sizes over one reading of a trace. */
#ifndef SIM_SIMULATION_H
#define SIM_SIMULATION_H

#include "formats/rewind.h"
#include "sim/crew.h"
#include "sim/curve.h"

/* The most simulations that need state of their own; LRU sizes are not limited. */
#define INSTANCES_MAX 4096

struct result {
	const struct policy *policy;
	struct setting setting;
	struct outcome outcome;
	struct verdict verdict;
};

struct runner {
	const struct policy *policy;
	struct instance *instance;
	size_t result;
};

/* Start from a zeroed structure. It must not move while it runs. */
struct simulation {
	unsigned threads; /* 0: one for each CPU */
	bool wants_curve; /* keep the whole LRU curve, for simulation_add() after the run too */
	VEC(struct result) results;
	/* Known after the run. */
	struct provenance trace;
	uint64_t pages;
	const struct lru_curve *curve;

	VEC(struct runner) runners;
	struct crew crew;
	struct map ids;
	struct chunk chunks[2], *running;
	bool needs_ticks, needs_times;
};

int simulation_add(struct simulation *simulation, const struct policy *policy,
		   struct setting setting);
int simulation_run(struct simulation *simulation, struct source *source);
int simulation_run_trace(struct simulation *simulation, struct rewindable *trace);
void simulation_free(struct simulation *simulation);

/* Fills `sizes` with round numbers, `per_doubling` to each factor of two, from `low` to `high`. */
int size_ladder(uint64_t low, uint64_t high, unsigned per_doubling, struct u64s *sizes);

#endif

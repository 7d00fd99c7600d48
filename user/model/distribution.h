/* A probability distribution over the numbers from 1, in bins within which it is uniform. */
#ifndef MODEL_DISTRIBUTION_H
#define MODEL_DISTRIBUTION_H

#include "base/vec.h"

struct bin {
	uint64_t from, to;  /* inclusive */
	double probability; /* of the whole bin */
};

/* Bins ascend and do not overlap. */
struct distribution {
	VEC_MEMBERS(struct bin);
	/* Of the bins before each, and then of all. distribution_seal() computes them. */
	struct doubles sums;
};

/*
 * Bins weights[1..count] / total. Neighbours merge while they are equal, or
 * hold under a thousandth of all that follows them, `beyond` included.
 */
int distribution_from_weights(struct distribution *distribution, const double *weights,
			      size_t count, double beyond, double total);
int distribution_seal(struct distribution *distribution);
double distribution_total(const struct distribution *distribution);
/* The probability of a number up to `most`. */
double distribution_up_to(const struct distribution *distribution, uint64_t most);
/* The number at which the running probability passes `point`; 0 if it never does. */
uint64_t distribution_at(const struct distribution *distribution, double point);
void distribution_free(struct distribution *distribution);

#endif

/* Reducers: sinks that pass a shorter trace on to another sink. */
#ifndef REDUCE_REDUCER_H
#define REDUCE_REDUCER_H

#include "trace/stream.h"

/* The largest K or D. */
#define REDUCTION_PAGES_MAX (UINT64_C(1) << 24)

struct reduce_options {
	enum reduction_kind kind;
	uint64_t parameter;
	enum order order; /* of the snapshots that REDUCTION_SNAPSHOT makes */
	uint64_t seed;
};

int reduce_check(const struct reduce_options *options);
/* The reducer borrows `next`, and calls its begin() and finish(). */
int reducer_new(const struct reduce_options *options, struct sink *next, struct sink **reducer);

/* Passes on every undecided reference, and starts afresh. Keeping a reference is always safe. */
int sad_checkpoint(struct sink *sad);

/* The constructors behind reducer_new(). */
int sad_new(const struct reduce_options *options, struct sink *next, struct sink **reducer);
int olr_new(const struct reduce_options *options, struct sink *next, struct sink **reducer);
int stack_deletion_new(const struct reduce_options *options, struct sink *next,
		       struct sink **reducer);
int snapshot_new(const struct reduce_options *options, struct sink *next, struct sink **reducer);

#endif

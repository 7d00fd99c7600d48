/* Reducers: sinks that pass a shorter trace on to another sink. See trace/reductions.h. */
#ifndef REDUCE_REDUCER_H
#define REDUCE_REDUCER_H

#include "trace/stream.h"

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

typedef int reducer_constructor(const struct reduce_options *options, struct sink *next,
				struct sink **reducer);

#define DECLARE_CONSTRUCTOR(kind, constructor, ...) reducer_constructor constructor;
REDUCERS(DECLARE_CONSTRUCTOR)

#endif

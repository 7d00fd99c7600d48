#include "reduce/reducer.h"

static const struct {
	int (*create)(const struct reduce_options *options, struct sink *next,
		      struct sink **reducer);
	uint64_t largest;
} reducers[] = {
	[REDUCTION_SAD] = { sad_new, REDUCTION_PAGES_MAX },
	[REDUCTION_OLR] = { olr_new, REDUCTION_PAGES_MAX },
	[REDUCTION_STACK] = { stack_deletion_new, REDUCTION_PAGES_MAX },
	[REDUCTION_STACK_UNTIMED] = { stack_deletion_new, REDUCTION_PAGES_MAX },
	[REDUCTION_SNAPSHOT] = { snapshot_new, UINT64_C(1) << 48 },
};

int reduce_check(const struct reduce_options *options)
{
	if (options->parameter && options->parameter <= reducers[options->kind].largest)
		return 0;
	return fail(EINVAL, "%s takes a number from 1 to %" PRIu64 ", not %" PRIu64,
		    reduction_name(options->kind), reducers[options->kind].largest,
		    options->parameter);
}

int reducer_new(const struct reduce_options *options, struct sink *next, struct sink **reducer)
{
	TRY(reduce_check(options));
	return reducers[options->kind].create(options, next, reducer);
}

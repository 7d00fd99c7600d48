#include "reduce/reducer.h"

#define CONSTRUCTOR_OF_ROW(kind, constructor, ...) [kind] = (constructor),

static reducer_constructor *const constructors[REDUCTION_KINDS] = { REDUCERS(CONSTRUCTOR_OF_ROW) };

int reduce_check(const struct reduce_options *options)
{
	const struct reduction_traits *traits = &reduction_traits[options->kind];

	if (options->parameter && options->parameter <= traits->largest_parameter)
		return 0;
	return fail(EINVAL, "%s takes a number from 1 to %" PRIu64 ", not %" PRIu64, traits->name,
		    traits->largest_parameter, options->parameter);
}

int reducer_new(const struct reduce_options *options, struct sink *next, struct sink **reducer)
{
	TRY(reduce_check(options));
	return constructors[options->kind](options, next, reducer);
}

#include "capture/bpf/choice.h"

#include <math.h>

/* Exact ranges lose no touch, which is worth this part of the interval, or of the bits' cost. */
#define EXACTNESS_OF_INTERVAL 0.01
#define EXACTNESS_OF_BITS 0.25
#define EXACTNESS_MIN_NS 1e6
#define EXACTNESS_MAX_NS 30e6
/* Slices spare the target a burst and a long hold of its lock, which is worth this factor. */
#define SLICES_WORTH 1.5

static double time_for_exactness(uint64_t interval_ns)
{
	return fmin(fmax((double)interval_ns * EXACTNESS_OF_INTERVAL, EXACTNESS_MIN_NS),
		    EXACTNESS_MAX_NS);
}

static double worth_of_exactness(const struct way_costs *costs, uint64_t interval_ns)
{
	return fmax(time_for_exactness(interval_ns), costs->bits * EXACTNESS_OF_BITS);
}

enum way choose_cold_way(const struct way_costs *costs, uint64_t interval_ns)
{
	return costs->exact <= costs->joined + worth_of_exactness(costs, interval_ns) ? WAY_EXACT
										      : WAY_JOINED;
}

enum way choose_way(const struct way_costs *costs, uint64_t interval_ns)
{
	enum way cold = choose_cold_way(costs, interval_ns);
	double refs = costs->refs + costs->unsampled_bits,
	       all_bits = costs->bits + costs->unsampled_bits;
	double premium =
		fmax(worth_of_exactness(costs, interval_ns), (SLICES_WORTH - 1) * all_bits);

	return (cold == WAY_EXACT ? costs->exact : costs->joined) <= refs + premium ? cold
										    : WAY_REFS;
}

enum way choose_unspread_way(const struct way_costs *costs, uint64_t interval_ns)
{
	return costs->exact <= costs->refs + time_for_exactness(interval_ns) ? WAY_EXACT : WAY_REFS;
}

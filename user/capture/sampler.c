#include "capture/sampler.h"

#include "capture/reading.h"
#include "trace/sample.h"

/* A sample needs this many pages that are in use, if at least one page in so many is. */
#define TOUCHED_MIN 256
#define TOUCHED_ONE_IN_MAX 256
/* A sparser sample must cost at most this share, or its loss of accuracy is not worth it. */
#define SAVING_MIN 0.7

/* Reading an entry among its neighbours, or alone, as multiples of prices that are measured. */
#define READ_DENSE_OF_LOCK 0.125
#define READ_ALONE_OF_ENTRY 3

double sampler_cost_ns(const struct sampler *sampler, const struct demand *demand, uint64_t one_in)
{
	const struct prices *prices = sampler->prices;
	double n = (double)one_in, in_huge = demand->touched_huge * TABLE_PAGES;
	double base_pages = MAX(demand->touched - in_huge - demand->whole, 0);
	double bits = base_pages / n + demand->touched_huge * MIN(TABLE_PAGES / n, 1);
	double interrupt =
		sampler->clears_any_page || one_in == 1 ? 0 : prices->range + prices->interrupt;
	double reading = demand->resident * MIN(READ_DENSE_OF_LOCK * prices->lock,
						READ_ALONE_OF_ENTRY * prices->entry / n);

	return reading + bits * (prices->bit + prices->entry + interrupt) +
	       demand->whole * (prices->bit + prices->lock);
}

uint64_t sampler_sparsest(const struct demand *demand)
{
	double distinct = demand->resident - demand->repeated;
	double touched = MAX(demand->touched * ratio(distinct, demand->resident),
			     distinct / TOUCHED_ONE_IN_MAX);
	double most = MIN(distinct / SAMPLE_TRUSTED_PAGES, touched / TOUCHED_MIN);
	uint64_t one_in = 1;

	while (2 * (double)one_in <= most && one_in < SAMPLE_MAX)
		one_in *= 2;
	return one_in;
}

uint64_t sampler_choose(const struct sampler *sampler, const struct demand *demand, uint64_t one_in,
			double affordable_ns)
{
	uint64_t chosen = one_in, sparsest = sampler_sparsest(demand);

	for (uint64_t n = 2 * one_in;
	     n <= sparsest && sampler_cost_ns(sampler, demand, chosen) > affordable_ns; n *= 2)
		if (sampler_cost_ns(sampler, demand, n) <=
		    SAVING_MIN * sampler_cost_ns(sampler, demand, chosen))
			chosen = n;
	return chosen;
}

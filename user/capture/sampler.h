/* Choosing the sample: the densest that the budget allows, but never one too small to trust. */
#ifndef CAPTURE_SAMPLER_H
#define CAPTURE_SAMPLER_H

#include "capture/prices.h"

/* What the targets hold and do in an interval, in pages of the whole. */
struct demand {
	double resident;
	double touched;	     /* all told */
	double touched_huge; /* how many huge pages those include */
	double whole;	     /* of the touched pages, those that only a whole clear can take */
	double repeated;     /* of the resident ones, those that another process has too */
};

struct sampler {
	const struct prices *prices;
	bool clears_any_page; /* as in struct backend_type */
};

/* What one snapshot would cost the target and the recorder together. */
double sampler_cost_ns(const struct sampler *sampler, const struct demand *demand, uint64_t one_in);
/* The largest power of two that leaves enough pages. */
uint64_t sampler_sparsest(const struct demand *demand);
/* A power of two from `one_in` up, which is `one_in` itself unless a sparser sample pays. */
uint64_t sampler_choose(const struct sampler *sampler, const struct demand *demand, uint64_t one_in,
			double affordable_ns);

#endif

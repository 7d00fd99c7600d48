/* The limit on overhead: CPU time is earned at a fixed rate, and every cost is charged to it. */
#ifndef CAPTURE_BUDGET_H
#define CAPTURE_BUDGET_H

#include "base/base.h"

/* Set the first two members to start with no credit. */
struct budget {
	double rate;		/* in CPUs; 0 for no limit */
	uint64_t paid_until_ns; /* when all that was charged will have been earned */
	double spent_ns;	/* all that was charged */
	struct budget *shared;	/* optional: one that is charged too */
};

static inline uint64_t budget_paid_after(const struct budget *budget, double cost_ns)
{
	return (uint64_t)MIN(MAX((double)budget->paid_until_ns + cost_ns / budget->rate, 0),
			     0x1p62);
}

/* A negative cost gives back what was charged in advance. */
static inline void budget_charge(struct budget *budget, double cost_ns)
{
	for (; budget; budget = budget->shared) {
		budget->spent_ns += cost_ns;
		if (budget->rate > 0)
			budget->paid_until_ns = budget_paid_after(budget, cost_ns);
	}
}

/* When there will be this much credit. */
static inline uint64_t budget_ready_at(const struct budget *budget, uint64_t cost_ns)
{
	return budget->rate > 0
		       ? budget_paid_after(budget, (double)cost_ns) + (cost_ns > 0) * MICROSECOND
		       : 0;
}

static inline uint64_t budget_credit(const struct budget *budget, uint64_t now_ns)
{
	if (budget->rate <= 0)
		return UINT64_MAX;
	return (uint64_t)((double)subtract_or_zero(now_ns, budget->paid_until_ns) * budget->rate);
}

/* Lets credit older than `age_ns` lapse, so that a quiet spell does not pay for a burst. */
static inline void budget_expire(struct budget *budget, uint64_t now_ns, uint64_t age_ns)
{
	budget->paid_until_ns = MAX(budget->paid_until_ns, subtract_or_zero(now_ns, age_ns));
}

#endif

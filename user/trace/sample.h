/*
 * The rule that picks one page in N. Each block of N consecutive pages has one
 * in the sample, at a hashed place, so the sample can be listed without looking
 * at the other pages, and no stride slips past it. docs/format.md specifies it.
 */
#ifndef TRACE_SAMPLE_H
#define TRACE_SAMPLE_H

#include "pagetrail.h"
#include "trace/pageset.h"

#define SAMPLE_MAX (UINT64_C(1) << 20)
/* With fewer resident pages than this in a sample, errors of over 10% are common. */
#define SAMPLE_TRUSTED_PAGES 1500

/* A figure is also worked out for this many disjoint parts of a sample, to give its margin. */
#define SAMPLE_PARTS 8

struct sample_rule {
	uint64_t one_in; /* N */
	uint64_t seed;
};

static inline bool sample_is_valid(uint64_t one_in)
{
	return one_in && one_in <= SAMPLE_MAX;
}

/* Whether every page of the sparser sample is in the denser, given the same seed. */
bool sample_is_nested(uint64_t denser, uint64_t sparser);
/* `space` may be NULL. `page` is a page number of 4 KiB pages. */
bool sample_contains(struct sample_rule rule, const struct pagetrail_space *space, uint64_t page);
/* Appends the sampled pages in [first, end), which must lie within the space's mapping `index`. */
int sample_list(struct sample_rule rule, const struct pagetrail_space *space, size_t index,
		uint64_t first, uint64_t end, struct pageset *pages);
/* How far `count` sampled pages, times N, may be from the true number, 19 times in 20. */
double sample_margin(uint64_t one_in, double count);
/* The same for any figure, from what each part of the sample makes it. */
double sample_parts_margin(uint64_t one_in, const double estimates[SAMPLE_PARTS]);

#endif

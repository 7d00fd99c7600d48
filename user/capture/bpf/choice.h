/* Which way of clearing suits some anonymous pages, from what each would cost. */
#ifndef CAPTURE_BPF_CHOICE_H
#define CAPTURE_BPF_CHOICE_H

#include "base/base.h"

enum way {
	WAY_EXACT,  /* MADV_COLD on just the pages seen */
	WAY_JOINED, /* MADV_COLD on ranges that bridge short gaps, for fewer interrupts */
	WAY_REFS,   /* clear_refs on the whole address space */
};

/* In nanoseconds, of the target's and the recorder's time together. */
struct way_costs {
	double exact, joined, refs; /* of the clearing itself; `joined` may be infinite */
	double bits;		    /* of setting again the bits that were seen */
	double unsampled_bits;	    /* and the others that clear_refs would take */
};

/* The better of the two ways by MADV_COLD. */
enum way choose_cold_way(const struct way_costs *costs, uint64_t interval_ns);
enum way choose_way(const struct way_costs *costs, uint64_t interval_ns);
/* For every page at once, where slices are worth nothing. */
enum way choose_unspread_way(const struct way_costs *costs, uint64_t interval_ns);

#endif

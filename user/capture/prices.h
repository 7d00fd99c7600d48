/* What clearing accessed bits costs on this machine. Machines differ tenfold, so it is measured. */
#ifndef CAPTURE_PRICES_H
#define CAPTURE_PRICES_H

#include "base/base.h"

/* All in nanoseconds. */
struct prices {
	/* What the target pays. */
	double bit;	  /* to set a cleared accessed bit again */
	double interrupt; /* on each CPU that runs it, for any flush */
	double flush;	  /* besides that, to refill its TLB after a full flush */
	double lock;	  /* the time that clear_refs holds its mmap lock, for each resident page */
	/* What the recorder pays for MADV_COLD. */
	double range; /* for a range, with the wait for its interrupt */
	double entry; /* for each resident page in one */
	/* With no second CPU to interrupt, `interrupt` is taken to be `range`. */
	bool interrupt_is_measured;
};

#define BIT_TRIALS_KEPT 9

/*
 * The price of a bit is most of the cost, and drifts with what else the machine
 * is doing, so it is measured again as a recording goes on. Zero it to start.
 */
struct bit_trials {
	char *pages;
	uint64_t first_ns; /* what a trial would take at the price that was measured first */
	uint64_t latest_ns[BIT_TRIALS_KEPT];
	size_t count;
};

/* Runs one more short trial, and sets prices->bit to the median of the latest. */
void prices_retry_bit(struct prices *prices, struct bit_trials *trials);
void bit_trials_free(struct bit_trials *trials);

/* Takes some tens of milliseconds, on threads and pages of this process alone. */
int prices_measure(struct prices *prices);

#endif

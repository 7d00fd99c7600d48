/*
 * A round harvests every target once, a slice at a time: each slice when its plan
 * has it due, and the budget can pay for it.
 */
#ifndef CAPTURE_ROUND_H
#define CAPTURE_ROUND_H

#include "capture/probe.h"

/* Set the first four members of a zeroed structure. It serves for one round after another. */
struct round {
	struct target_set *target_set;
	struct meter *meter;
	uint64_t interval_ns;
	/* Recordings that share a backend share this, which goes up when any has used it twice. */
	uint64_t *latest_number;

	uint64_t number;
	bool is_active, is_done;
	bool is_baseline; /* it clears the bits from before the recording, and gives no snapshot */
	bool is_indivisible; /* the targets are stopped, so it runs through in one step */
	/* a baseline gives up a whole clear that cannot be paid for by then */
	uint64_t deadline_ns;
	uint64_t due_ns;    /* when it should be done */
	uint64_t wake_ns;   /* when it can go on */
	uint64_t wanted_ns; /* the credit that it is waiting for */
	pid_t wanted_by;
	bool was_held; /* by the budget */
	struct probe_result probe;
	uint64_t probe_due_ns;

	/* When its slices ran: the first, the last, and their mean by cost. */
	uint64_t first_slice_ns, last_slice_ns;
	double mean_slice_ns, cost_ns;
	uint64_t peek_delay_ns; /* after the last slice, by when its hottest pages are set again */
	struct slice slice;
};

/* How long before it is due the next round should start, to spread its slices. */
uint64_t round_span(const struct round *round);
/* Starts the baseline of all that need one, to be spread over at most `span_ns`. */
int round_begin_baseline(struct round *round, uint64_t span_ns);
void round_begin(struct round *round, uint64_t due_ns, uint64_t span_ns);
/* Runs the slices that can run now, but returns within some milliseconds. */
int round_step(struct round *round);
/* After a look: charges for the bits seen set again that were not paid for in advance. */
void round_charge_seen_bits(struct round *round);
/* Returns whether the round was saving up for a target that has gone, and so can go on. */
bool round_forget_exited(struct round *round);
bool round_is_spread(const struct round *round);
void round_free(struct round *round);

#endif

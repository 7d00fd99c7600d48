/* Putting the observations of a round together as a snapshot. */
#ifndef CAPTURE_ASSEMBLE_H
#define CAPTURE_ASSEMBLE_H

#include "capture/meter.h"
#include "capture/target_set.h"
#include "store/taken_snapshot.h"

/*
 * Fills the snapshot's pages, processes and counts, counts the bits that were set
 * again, and readies the observations for the next round, if there is one.
 */
int assemble_snapshot(struct target_set *set, struct meter *meter, bool is_last,
		      struct taken_snapshot *taken);
/* Readies them after a baseline, whose findings wait for the first snapshot. */
int assemble_nothing(struct target_set *set);

#endif

/* Putting the observations of a round together as a snapshot. */
#ifndef CAPTURE_ASSEMBLE_H
#define CAPTURE_ASSEMBLE_H

#include "capture/meter.h"
#include "capture/roster.h"
#include "store/capture.h"

/*
 * Fills the capture's pages, processes and counts, counts the bits that were set
 * again, and readies the observations for the next round, if there is one.
 */
int assemble_snapshot(struct roster *roster, struct meter *meter, bool is_last,
		      struct capture *capture);
/* Readies them after a baseline, whose findings wait for the first snapshot. */
int assemble_nothing(struct roster *roster);

#endif

/* Stopping the targets for the length of a harvest. */
#ifndef CAPTURE_PAUSE_H
#define CAPTURE_PAUSE_H

#include "capture/roster.h"

/* Runs `work` while every thread of the roster is stopped. *paused says whether all were. */
int run_paused(struct roster *roster, int (*work)(void *context), void *context, bool *paused);

#endif

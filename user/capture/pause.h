/* Stopping the targets for the length of a harvest. */
#ifndef CAPTURE_PAUSE_H
#define CAPTURE_PAUSE_H

#include "capture/roster.h"

/* Runs roster_harvest() while every thread is stopped. *paused says whether all were. */
int harvest_paused(struct roster *roster, struct backend *backend, bool *paused);

#endif

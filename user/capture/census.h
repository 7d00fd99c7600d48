/* Brings up to date what each target holds, for a snapshot. */
#ifndef CAPTURE_CENSUS_H
#define CAPTURE_CENSUS_H

#include "capture/target_set.h"

/* With `is_last`, the last look takes the place of a round. */
int census_take(struct target_set *set, bool is_last);

#endif

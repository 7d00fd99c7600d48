/* Anonymous memory that comes and goes between two snapshots, and so is resident in neither. */
#ifndef CAPTURE_SURGE_H
#define CAPTURE_SURGE_H

#include "capture/target_set.h"

/* Notes what the targets hold now, and any new high that the kernel has seen. */
void surge_watch(struct target_set *set);
/* The most pages that they have held since the last call, over what they hold now. */
uint64_t surge_take(struct target_set *set);

#endif

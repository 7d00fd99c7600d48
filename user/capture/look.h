/* Looks read the bits and clear none, so they cost the target nothing. */
#ifndef CAPTURE_LOOK_H
#define CAPTURE_LOOK_H

#include "capture/target_set.h"

/*
 * For a stretched interval: finds new processes, and looks at them and at new
 * mappings, which may not last. It also looks at all of each target in turn, for
 * about `share` of the time, and gives the time that those looks took in *paced_ns.
 */
int look_between_harvests(struct target_set *set, double share, uint64_t *paced_ns);
/* Looks again at the pages of the latest slices. A failure is left for the next harvest to meet. */
void look_at_harvested(struct target_set *set);
/* Looks at everything, as the recording ends. */
int look_last(struct target_set *set);

#endif

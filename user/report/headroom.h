/* What every memory limit that we suggest has in common. */
#ifndef REPORT_HEADROOM_H
#define REPORT_HEADROOM_H

#include "base/base.h"

#include <math.h>

/* The refaults a second that a limit allows, unless others are asked for. */
#define LIMIT_FAULT_RATE 10
/* The kernel charges in batches, and has to have something to reclaim. */
#define HEADROOM_SHARE (1.0 / 32)
#define HEADROOM_PAGES 256

static inline uint64_t limit_with_headroom(double pages)
{
	return (uint64_t)ceil(pages * (1 + HEADROOM_SHARE)) + HEADROOM_PAGES;
}

#endif

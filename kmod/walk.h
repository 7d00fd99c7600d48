/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PAGETRAIL_WALK_H
#define PAGETRAIL_WALK_H

#include <linux/xarray.h>

#include "pagetrail_ioctl.h"

/* The most that one hold of the mmap lock reports. */
#define WALK_BLOCKS 32

struct pagetrail_walk {
	struct mm_struct *mm;
	struct xarray marked; /* see marks.c */
	bool beside_mglru;    /* it has been on at some time in the session */
	unsigned long visited_to; /* every table below has been seen once */
	unsigned long next, end;
	unsigned int count, capacity;
	int budget;
	u64 found, limit;   /* set bits so far, and at which to stop */
	bool clear, survey; /* as the flags of the same names */
	bool cleared;
	struct pagetrail_block blocks[WALK_BLOCKS];
};

/*
 * Scans from walk->next into walk->blocks, for one short hold of the mmap
 * lock. The caller holds mm_users, and flushes if walk->cleared gets set.
 */
int pagetrail_walk_some(struct pagetrail_walk *walk);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PAGETRAIL_MARKS_H
#define PAGETRAIL_MARKS_H

#include <linux/pgtable.h>

#include "walk.h"

/* The state of a pass over the leaf tables below one PUD entry. */
struct mark_cursor {
	bool pud_is_marked;	     /* still, so any table may be touched */
	unsigned long group, record; /* the last one loaded */
};

struct mark_cursor pagetrail_enter_pud(struct pagetrail_walk *walk,
				       pud_t *entry, unsigned long address);
/*
 * Returns whether the leaf table at @entry may have accessed bits. If it does,
 * a walk that clears must harvest all of it.
 */
bool pagetrail_test_table(struct pagetrail_walk *walk, pmd_t *entry,
			  unsigned long address, struct mark_cursor *cursor);

#endif

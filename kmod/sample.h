/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PAGETRAIL_SAMPLE_H
#define PAGETRAIL_SAMPLE_H

#include "walk.h"

/*
 * The most tables that one hold of the mmap lock tests. A session then fits in
 * a page.
 */
#define SAMPLE_TABLES 6

/*
 * Fills in @tables, as walk->clear and walk->limit ask, for one short hold of
 * the mmap lock. Returns how many it did. The caller holds mm_users, and
 * flushes if walk->cleared gets set.
 */
int pagetrail_sample_some(struct pagetrail_walk *walk,
			  struct pagetrail_table *tables, unsigned int count);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PAGETRAIL_FLUSH_H
#define PAGETRAIL_FLUSH_H

struct mm_struct;

/*
 * A CPU sets an accessed bit only when it walks the tables, so without this a
 * page in constant use would look idle.
 */
void pagetrail_flush(struct mm_struct *mm);

#endif

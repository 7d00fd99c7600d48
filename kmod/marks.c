// SPDX-License-Identifier: GPL-2.0
/*
 * Telling which leaf tables are idle, without reading them.
 *
 * x86 marks each upper entry as accessed when it walks through it, so a table
 * whose PMD entry is unmarked is idle. But until the flush, a CPU that has
 * cached the entry sets leaf bits without marking it, so a table is visited
 * once more after its mark is cleared.
 *
 * MGLRU clears PMD marks too, and relies on them, so beside it they are neither
 * trusted nor changed. Nothing else uses the mark of a PUD entry, so that
 * stands in for all 512 of them.
 */
#include "marks.h"

#include "entry.h"

/* walk->marked has a record for each group of tables, with two bits a table. */
#define GROUP_TABLES 16
#define GROUP_SIZE (GROUP_TABLES * PMD_SIZE)
/* Its mark was cleared at the last visit. */
#define ONCE_MORE(table) BIT(table)
/* The mark of its PUD entry has been cleared since the last visit. */
#define INHERITED(table) BIT(GROUP_TABLES + (table))
#define ALL_INHERITED GENMASK(2 * GROUP_TABLES - 1, GROUP_TABLES)

static unsigned long load_record(struct pagetrail_walk *walk,
				 unsigned long group)
{
	return xa_to_value(xa_load(&walk->marked, group));
}

/* Reclaim under the mmap lock would stall the target, so this can fail. */
static bool store_record(struct pagetrail_walk *walk, unsigned long group,
			 unsigned long record)
{
	return !xa_is_err(xa_store(&walk->marked, group,
				   record ? xa_mk_value(record) : NULL,
				   GFP_NOWAIT | __GFP_NOWARN));
}

/* A walk may end part way through the tables, so each is told of the mark. */
static bool hand_down_mark(struct pagetrail_walk *walk, pud_t *entry,
			   unsigned long address)
{
	unsigned long first = (address & PUD_MASK) / GROUP_SIZE, group;
	spinlock_t *lock;
	pud_t pud;

	for (group = first; group < first + PUD_SIZE / GROUP_SIZE; group++)
		if (!store_record(walk, group,
				  load_record(walk, group) | ALL_INHERITED))
			return false;
	lock = pud_lock(walk->mm, entry);
	pud = READ_ONCE(*entry);
	if (pud_present(pud) && !pud_leaf(pud) &&
	    take_accessed(entry, raw_pud(pud)))
		walk->cleared = true;
	spin_unlock(lock);
	return true;
}

struct mark_cursor pagetrail_enter_pud(struct pagetrail_walk *walk,
				       pud_t *entry, unsigned long address)
{
	struct mark_cursor cursor = { .group = ULONG_MAX };

	if (walk->beside_mglru && (pud_val(READ_ONCE(*entry)) & ENTRY_ACCESSED))
		cursor.pud_is_marked =
			!walk->clear || !hand_down_mark(walk, entry, address);
	return cursor;
}

static void clear_table_mark(struct pagetrail_walk *walk, pmd_t *entry)
{
	spinlock_t *lock = pmd_lock(walk->mm, entry);
	pmd_t pmd = READ_ONCE(*entry);

	if (is_table(pmd) && take_accessed(entry, raw_pmd(pmd)))
		walk->cleared = true;
	spin_unlock(lock);
}

bool pagetrail_test_table(struct pagetrail_walk *walk, pmd_t *entry,
			  unsigned long address, struct mark_cursor *cursor)
{
	unsigned int table = pmd_index(address) % GROUP_TABLES;
	unsigned long wanted;
	bool has_mark, is_due;

	if (cursor->group != address / GROUP_SIZE) {
		cursor->group = address / GROUP_SIZE;
		cursor->record = load_record(walk, cursor->group);
	}
	if (walk->beside_mglru)
		has_mark = cursor->pud_is_marked ||
			   (cursor->record & INHERITED(table));
	else
		has_mark = pmd_val(READ_ONCE(*entry)) & ENTRY_ACCESSED;
	is_due = has_mark || (cursor->record & ONCE_MORE(table));
	if (!is_due || !walk->clear)
		return is_due;

	wanted = cursor->record & ~(ONCE_MORE(table) | INHERITED(table));
	wanted |= has_mark ? ONCE_MORE(table) : 0;
	if (wanted != cursor->record &&
	    store_record(walk, cursor->group, wanted))
		cursor->record = wanted;
	if (!walk->beside_mglru && (cursor->record & ONCE_MORE(table)))
		clear_table_mark(walk, entry);
	return true;
}

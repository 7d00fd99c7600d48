// SPDX-License-Identifier: GPL-2.0
/* Testing listed pages alone, at a cost that does not depend on the others. */
#include <linux/mm.h>

#include "entry.h"
#include "sample.h"

struct visit {
	struct pagetrail_walk *walk;
	struct pagetrail_table *table;
};

static void note_set_bit(struct pagetrail_walk *walk)
{
	walk->found++;
	walk->cleared |= walk->clear;
}

/*
 * The CPU may mark any one entry of a contiguous run, so all of it is tested.
 */
static void sample_word(struct visit *visit, pte_t *entries, unsigned int word)
{
	u64 watched = visit->table->watched[word], left, run;

	for (left = watched; left; left &= ~run) {
		unsigned int first = __ffs64(left), count = 1, i;
		pte_t pte = READ_ONCE(entries[first]);
		bool accessed = false;

		if (pte_present(pte) && pte_in_run(pte)) {
			first = round_down(first, PTE_RUN);
			count = PTE_RUN;
		}
		run = GENMASK_ULL(count - 1, 0) << first;
		if (!pte_present(pte))
			continue;
		visit->table->resident[word] |= run & watched;
		for (i = first; i < first + count; i++)
			accessed |= test_pte(&entries[i], visit->walk->clear);
		if (!accessed)
			continue;
		visit->table->accessed[word] |= run & watched;
		note_set_bit(visit->walk);
	}
}

static void sample_entries(pte_t *table, void *context)
{
	unsigned int word;

	for (word = 0; word < PTRS_PER_PTE / 64; word++)
		sample_word(context, table + word * 64, word);
}

static void report_huge(struct visit *visit, unsigned long size, bool accessed)
{
	struct pagetrail_table *table = visit->table;

	table->huge_pages = size >> PAGE_SHIFT;
	memcpy(table->resident, table->watched, sizeof(table->resident));
	if (!accessed)
		return;
	memcpy(table->accessed, table->watched, sizeof(table->accessed));
	note_set_bit(visit->walk);
}

/* @size exceeds PMD_SIZE only for arm64's contiguous hugetlb pages. */
static void sample_pmd(struct visit *visit, pud_t pud, unsigned long size)
{
	unsigned long address = visit->table->address;
	pmd_t *entry = pmd_offset(&pud, address), pmd = READ_ONCE(*entry);
	struct pagetrail_walk *walk = visit->walk;
	bool accessed = false;
	unsigned int i;

	if (is_table(pmd)) {
		with_table(walk->mm, entry, sample_entries, visit);
	} else if (pmd_present(pmd) && pmd_leaf(pmd)) {
		size = min(size, PUD_SIZE);
		entry = pmd_offset(&pud, ALIGN_DOWN(address, size));
		for (i = 0; i < size / PMD_SIZE; i++)
			accessed |=
				test_huge_pmd(walk->mm, entry + i, walk->clear);
		report_huge(visit, size, accessed);
	}
}

static void sample_table(struct visit *visit)
{
	unsigned long address = visit->table->address, end = address + PMD_SIZE;
	struct pagetrail_walk *walk = visit->walk;
	struct vm_area_struct *vma = find_vma(walk->mm, address);
	pud_t *entry, pud;

	if (!vma || vma->vm_start >= end)
		return;
	entry = find_pud(walk->mm, address, &end);
	if (!entry)
		return;
	hold_shared_tables(vma);
	pud = READ_ONCE(*entry);
	if (pud_present(pud) && pud_leaf(pud))
		report_huge(visit, PUD_SIZE,
			    test_huge_pud(walk->mm, entry, walk->clear));
	else if (pud_present(pud) && !pud_bad(pud))
		sample_pmd(visit, pud, huge_size(vma));
	release_shared_tables(vma);
}

int pagetrail_sample_some(struct pagetrail_walk *walk,
			  struct pagetrail_table *tables, unsigned int count)
{
	unsigned int done;

	for (done = 0; done < count; done++)
		if (!IS_ALIGNED(tables[done].address, PMD_SIZE))
			return -EINVAL;
	if (mmap_read_lock_killable(walk->mm))
		return -EINTR;
	for (done = 0; done < count && walk->found < walk->limit; done++) {
		struct pagetrail_table *table = &tables[done];

		table->huge_pages = 0;
		memset(table->resident, 0, sizeof(table->resident));
		memset(table->accessed, 0, sizeof(table->accessed));
		sample_table(&(struct visit){ walk, table });
	}
	mmap_read_unlock(walk->mm);
	return done;
}

// SPDX-License-Identifier: GPL-2.0
/*
 * The walk over a range of addresses. The kernel's own walker is not exported.
 */
#include <linux/mm.h>

#include "entry.h"
#include "marks.h"
#include "walk.h"

/* Work in one hold of the mmap lock, in upper entries looked at. */
#define HOLD_BUDGET 8192
#define TABLE_COST (HOLD_BUDGET / WALK_BLOCKS)
#define VMA_COST 8

static_assert(PTRS_PER_PTE == PAGETRAIL_BLOCK_PAGES);

static bool is_full(const struct pagetrail_walk *walk)
{
	return walk->count == walk->capacity || walk->budget <= 0 ||
	       walk->found >= walk->limit;
}

static struct pagetrail_block *new_block(struct pagetrail_walk *walk,
					 unsigned long address)
{
	struct pagetrail_block *block = &walk->blocks[walk->count];

	*block = (struct pagetrail_block){ .address = address };
	return block;
}

static void report_block(struct pagetrail_walk *walk, unsigned int set_bits)
{
	walk->count++;
	walk->found += set_bits;
	walk->cleared |= walk->clear;
}

static void report_huge(struct pagetrail_walk *walk, unsigned long address,
			unsigned long size)
{
	new_block(walk, address & ~(size - 1))->huge_pages = size >> PAGE_SHIFT;
	report_block(walk, 1);
}

static void harvest_entries(pte_t *table, void *context)
{
	struct pagetrail_walk *walk = context;
	struct pagetrail_block *block = new_block(walk, walk->next);
	unsigned int i, set_bits = 0;

	for (i = 0; i < PTRS_PER_PTE; i++) {
		u64 bits = BIT_ULL(i % 64);

		if (!test_pte(&table[i], walk->clear))
			continue;
		/* The CPU may mark any one entry of a contiguous run. */
		if (pte_in_run(READ_ONCE(table[i])))
			bits = GENMASK_ULL(PTE_RUN - 1, 0)
			       << round_down(i % 64, PTE_RUN);
		block->accessed[i / 64] |= bits;
		set_bits++;
	}
	if (set_bits)
		report_block(walk, set_bits);
}

static void harvest_table(struct pagetrail_walk *walk, pmd_t *entry)
{
	with_table(walk->mm, entry, harvest_entries, walk);
	walk->budget -= TABLE_COST;
}

/* A session's first pass visits every table, as marks say nothing of before. */
static void visit_table(struct pagetrail_walk *walk, pmd_t *entry,
			struct mark_cursor *cursor)
{
	bool may_be_touched =
		!cpu_marks_tables() ||
		pagetrail_test_table(walk, entry, walk->next, cursor);

	if (may_be_touched || walk->next >= walk->visited_to)
		harvest_table(walk, entry);
}

/* @size exceeds PMD_SIZE only for arm64's contiguous hugetlb pages. */
static void walk_pmds(struct pagetrail_walk *walk, pmd_t *entry,
		      unsigned long end, unsigned long size,
		      struct mark_cursor *cursor)
{
	bool accessed = false;

	for (; walk->next < end; walk->next += PMD_SIZE, entry++) {
		pmd_t pmd = READ_ONCE(*entry);

		if (is_full(walk) && IS_ALIGNED(walk->next, size))
			return;
		walk->budget--;
		if (is_table(pmd))
			visit_table(walk, entry, cursor);
		else if (pmd_val(pmd) & ENTRY_ACCESSED)
			accessed |= test_huge_pmd(walk->mm, entry, walk->clear);
		if (accessed && IS_ALIGNED(walk->next + PMD_SIZE, size)) {
			report_huge(walk, walk->next, size);
			accessed = false;
		}
	}
}

/*
 * Lists the 2 MiB stretches up to @end that map anything, within one PUD entry.
 */
static void survey_pud(struct pagetrail_walk *walk, pud_t pud,
		       unsigned long end)
{
	struct pagetrail_block *block = new_block(walk, walk->next & PUD_MASK);

	for (; walk->next < end; walk->next += PMD_SIZE, walk->budget--) {
		unsigned int i = pmd_index(walk->next);

		if (pud_leaf(pud) ||
		    !pmd_none(READ_ONCE(*pmd_offset(&pud, walk->next))))
			block->accessed[i / 64] |= BIT_ULL(i % 64);
	}
	walk->count++;
}

/* Walks what one PUD entry maps, or passes over an empty entry above it. */
static void walk_one_pud(struct pagetrail_walk *walk, unsigned long end,
			 unsigned long size)
{
	pud_t *entry = find_pud(walk->mm, walk->next, &end), pud;

	if (!entry) {
		walk->next = end;
		return;
	}
	pud = READ_ONCE(*entry);
	end = pud_addr_end(walk->next, end);
	if (!pud_present(pud) || (!pud_leaf(pud) && pud_bad(pud))) {
		walk->next = end;
	} else if (walk->survey) {
		survey_pud(walk, pud, end);
	} else if (pud_leaf(pud)) {
		if (test_huge_pud(walk->mm, entry, walk->clear))
			report_huge(walk, walk->next, PUD_SIZE);
		walk->next = end;
	} else {
		struct mark_cursor cursor =
			pagetrail_enter_pud(walk, entry, walk->next);

		walk_pmds(walk, pmd_offset(&pud, walk->next), end, size,
			  &cursor);
	}
}

/*
 * A leaf table is harvested whole with the first VMA that reaches into it, so
 * that its mark stands for all of it.
 */
static void walk_vma(struct pagetrail_walk *walk, struct vm_area_struct *vma)
{
	unsigned long size = huge_size(vma);
	unsigned long end = ALIGN(min(vma->vm_end, walk->end), size);

	mmap_assert_locked(walk->mm);
	hold_shared_tables(vma);
	walk->next = max(walk->next, vma->vm_start & PMD_MASK);
	while (walk->next < end && !is_full(walk)) {
		walk_one_pud(walk, end, size);
		walk->budget--;
	}
	release_shared_tables(vma);
	walk->budget -= VMA_COST;
}

int pagetrail_walk_some(struct pagetrail_walk *walk)
{
	unsigned long start = walk->next;
	struct vm_area_struct *vma;

	walk->count = 0;
	walk->budget = HOLD_BUDGET;
	if (cpu_marks_tables() && !walk->beside_mglru)
		walk->beside_mglru = mglru_is_on(walk->mm);
	if (mmap_read_lock_killable(walk->mm))
		return -EINTR;
	while (walk->next < walk->end && !is_full(walk)) {
		vma = find_vma(walk->mm, walk->next);
		if (vma && vma->vm_start < walk->end)
			walk_vma(walk, vma);
		else
			walk->next = walk->end;
	}
	mmap_read_unlock(walk->mm);
	walk->next = min(walk->next, walk->end);
	if (walk->clear && start <= walk->visited_to)
		walk->visited_to = max(walk->visited_to, walk->next);
	return 0;
}

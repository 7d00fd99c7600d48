// SPDX-License-Identifier: GPL-2.0
/*
 * The page-table walk. The kernel's own walker is not exported.
 *
 * The mmap lock keeps the upper tables of every live VMA. A leaf table can be
 * freed without it, but only after an RCU grace period, and only once its PMD
 * entry was cleared under the table's lock. A PMD table that hugetlb shares
 * between processes lasts while the file's i_mmap_rwsem is held.
 */
#include <linux/hugetlb.h>
#include <linux/mmap_lock.h>

#include "compat.h"
#include "walk.h"

/* Work in one hold of the mmap lock, in upper entries looked at. */
#define HOLD_BUDGET 8192
#define TABLE_COST (HOLD_BUDGET / WALK_BLOCKS)
#define VMA_COST 8

/* Tables in one value of walk->marked. */
#define GROUP_TABLES 32
#define GROUP_SIZE (GROUP_TABLES * PMD_SIZE)

static_assert(PTRS_PER_PTE == PAGETRAIL_BLOCK_PAGES);

/*
 * The CPU sets dirty bits without any lock, so a plain store could lose one,
 * and with it the target's data. @seen must be a present entry. If anything
 * but the CPU changes it, the bit is left alone.
 */
static bool take_accessed(void *entry, u64 seen)
{
	while (seen & ENTRY_ACCESSED) {
		u64 found = cmpxchg((u64 *)entry, seen, seen & ~ENTRY_ACCESSED);

		if (found == seen)
			return true;
		if ((found ^ seen) & ~(u64)ENTRY_HARDWARE_BITS)
			break;
		seen = found;
	}
	return false;
}

/* The lock of the entry that maps @pfn keeps its folio. */
static void return_evidence(unsigned long pfn)
{
	struct folio *folio;

	if (!pfn_valid(pfn))
		return;
	folio = pfn_folio(pfn);
	if (!is_zone_device_page(&folio->page) && folio_test_lru(folio))
		folio_return_evidence(folio);
}

static bool is_full(const struct pagetrail_walk *walk)
{
	return walk->count == walk->capacity || walk->budget <= 0;
}

static struct pagetrail_block *new_block(struct pagetrail_walk *walk,
					 unsigned long address)
{
	struct pagetrail_block *block = &walk->blocks[walk->count];

	*block = (struct pagetrail_block){ .address = address };
	return block;
}

static void report_block(struct pagetrail_walk *walk)
{
	walk->count++;
	walk->cleared = true;
}

static void report_huge(struct pagetrail_walk *walk, unsigned long address,
			unsigned long size)
{
	new_block(walk, address & ~(size - 1))->huge_pages = size >> PAGE_SHIFT;
	report_block(walk);
}

static bool harvest_entries(pte_t *table, struct pagetrail_block *block)
{
	bool any = false;
	unsigned int i;

	for (i = 0; i < PTRS_PER_PTE; i++) {
		pte_t pte = READ_ONCE(table[i]);
		u64 bits = BIT_ULL(i % 64);

		if (!(pte_val(pte) & ENTRY_ACCESSED) || !pte_present(pte) ||
		    !take_accessed(&table[i], pte_val(pte)))
			continue;
		if (!pte_special(pte))
			return_evidence(pte_pfn(pte));
		/* The CPU may mark any one entry of a contiguous run. */
		if (pte_in_run(pte))
			bits = GENMASK_ULL(PTE_RUN - 1, 0)
			       << round_down(i % 64, PTE_RUN);
		block->accessed[i / 64] |= bits;
		any = true;
	}
	return any;
}

/* Apart from its mark, which comes and goes. */
static bool is_same_table(pmd_t a, pmd_t b)
{
	return !((pmd_val(a) ^ pmd_val(b)) & ~ENTRY_ACCESSED);
}

static bool is_table(pmd_t pmd)
{
	return pmd_present(pmd) && !pmd_leaf(pmd) && !pmd_bad(pmd);
}

static void harvest_table(struct pagetrail_walk *walk, pmd_t *entry,
			  unsigned long address)
{
	struct pagetrail_block *block = new_block(walk, address);
	spinlock_t *lock;
	pmd_t pmd;

	rcu_read_lock();
	pmd = READ_ONCE(*entry);
	if (is_table(pmd)) {
		lock = pte_lockptr(walk->mm, &pmd);
		spin_lock(lock);
		if (is_same_table(pmd, READ_ONCE(*entry)) &&
		    harvest_entries(pte_offset_kernel(&pmd, address), block))
			report_block(walk);
		spin_unlock(lock);
	}
	rcu_read_unlock();
	walk->budget -= TABLE_COST;
}

/* Returns whether @entry was a huge page that had been accessed. */
static bool harvest_huge_pmd(struct pagetrail_walk *walk, pmd_t *entry)
{
	spinlock_t *lock = pmd_lock(walk->mm, entry);
	pmd_t pmd = READ_ONCE(*entry);
	bool accessed = pmd_present(pmd) && pmd_leaf(pmd) &&
			take_accessed(entry, pmd_val(pmd));

	if (accessed)
		return_evidence(pmd_pfn(pmd));
	spin_unlock(lock);
	return accessed;
}

static void clear_table_mark(struct pagetrail_walk *walk, pmd_t *entry)
{
	spinlock_t *lock = pmd_lock(walk->mm, entry);
	pmd_t pmd = READ_ONCE(*entry);

	if (is_table(pmd) && take_accessed(entry, pmd_val(pmd)))
		walk->cleared = true;
	spin_unlock(lock);
}

/*
 * x86 marks a PMD entry as accessed when it walks through it, so an unmarked
 * table is idle. But until the flush, a CPU that has cached the entry sets leaf
 * bits without marking it, so a table is visited once more after its mark is
 * cleared. @marked is the group's record of that. A session's first pass visits
 * every table, since an earlier session took its record with it.
 */
static void visit_table(struct pagetrail_walk *walk, pmd_t *entry, pmd_t pmd,
			unsigned long address, unsigned long *marked)
{
	unsigned long bit = BIT(pmd_index(address) % GROUP_TABLES);
	unsigned long group = address / GROUP_SIZE, wanted;
	bool has_mark = pmd_val(pmd) & ENTRY_ACCESSED;

	if (!cpu_marks_tables()) {
		harvest_table(walk, entry, address);
		return;
	}
	if (!has_mark && !(*marked & bit) && address < walk->visited_to)
		return;
	wanted = has_mark ? *marked | bit : *marked & ~bit;
	/* Reclaim under the mmap lock would stall the target. */
	if (wanted != *marked &&
	    !xa_is_err(xa_store(&walk->marked, group,
				wanted ? xa_mk_value(wanted) : NULL,
				GFP_NOWAIT | __GFP_NOWARN)))
		*marked = wanted;
	if (*marked & bit)
		clear_table_mark(walk, entry);
	harvest_table(walk, entry, address);
}

/* @size exceeds PMD_SIZE only for arm64's contiguous hugetlb pages. */
static void walk_pmds(struct pagetrail_walk *walk, pmd_t *entry,
		      unsigned long end, unsigned long size)
{
	unsigned long marked = 0, first = walk->next;
	bool accessed = false;

	for (; walk->next < end; walk->next += PMD_SIZE, entry++) {
		pmd_t pmd = READ_ONCE(*entry);

		if (is_full(walk) && IS_ALIGNED(walk->next, size))
			return;
		if (walk->next == first || IS_ALIGNED(walk->next, GROUP_SIZE))
			marked = xa_to_value(xa_load(&walk->marked,
						     walk->next / GROUP_SIZE));
		walk->budget--;
		if (is_table(pmd))
			visit_table(walk, entry, pmd, walk->next, &marked);
		else if (pmd_val(pmd) & ENTRY_ACCESSED)
			accessed |= harvest_huge_pmd(walk, entry);
		if (accessed && IS_ALIGNED(walk->next + PMD_SIZE, size)) {
			report_huge(walk, walk->next, size);
			accessed = false;
		}
	}
}

static void harvest_huge_pud(struct pagetrail_walk *walk, pud_t *entry)
{
	spinlock_t *lock = pud_lock(walk->mm, entry);
	pud_t pud = READ_ONCE(*entry);

	if (pud_present(pud) && pud_leaf(pud) &&
	    take_accessed(entry, pud_val(pud)))
		report_huge(walk, walk->next, PUD_SIZE);
	spin_unlock(lock);
}

/*
 * Walks what one PUD entry maps. Returns the address to go on from if the way
 * down ends at an empty or huge entry, and otherwise 0.
 */
static unsigned long walk_one_pud(struct pagetrail_walk *walk,
				  unsigned long end, unsigned long size)
{
	unsigned long address = walk->next;
	pgd_t *pgd = pgd_offset(walk->mm, address);
	pud_t *entry, pud;
	p4d_t *p4d;

	if (pgd_none(READ_ONCE(*pgd)))
		return pgd_addr_end(address, end);
	p4d = p4d_offset(pgd, address);
	if (p4d_none(READ_ONCE(*p4d)))
		return p4d_addr_end(address, end);
	entry = pud_offset(p4d, address);
	pud = READ_ONCE(*entry);
	if (pud_present(pud) && pud_leaf(pud))
		harvest_huge_pud(walk, entry);
	if (!pud_present(pud) || pud_leaf(pud) || pud_bad(pud))
		return pud_addr_end(address, end);
	walk_pmds(walk, pmd_offset(&pud, address), pud_addr_end(address, end),
		  size);
	return 0;
}

/*
 * A leaf table is harvested whole with the first VMA that reaches into it, so
 * that its mark stands for all of it.
 */
static void walk_vma(struct pagetrail_walk *walk, struct vm_area_struct *vma)
{
	unsigned long end = min(ALIGN(vma->vm_end, PMD_SIZE), walk->end);
	struct address_space *shared = NULL;
	unsigned long size = PMD_SIZE;

	mmap_assert_locked(walk->mm);
	if (is_vm_hugetlb_page(vma)) {
		size = max(size, huge_page_size(hstate_vma(vma)));
		end = ALIGN(end, size);
		if (vma->vm_flags & VM_MAYSHARE)
			shared = vma->vm_file->f_mapping;
	}
	if (shared)
		i_mmap_lock_read(shared);
	walk->next = max(walk->next, vma->vm_start & PMD_MASK);
	while (walk->next < end && !is_full(walk)) {
		walk->next = walk_one_pud(walk, end, size) ?: walk->next;
		walk->budget--;
	}
	if (shared)
		i_mmap_unlock_read(shared);
	walk->budget -= VMA_COST;
}

int pagetrail_walk_some(struct pagetrail_walk *walk)
{
	unsigned long start = walk->next;
	struct vm_area_struct *vma;

	walk->count = 0;
	walk->budget = HOLD_BUDGET;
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
	if (start <= walk->visited_to)
		walk->visited_to = max(walk->visited_to, walk->next);
	return 0;
}

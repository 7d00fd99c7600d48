/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reaching a page-table entry, and taking its accessed bit.
 *
 * The mmap lock keeps the upper tables of every live VMA. A leaf table can be
 * freed without it, but only after an RCU grace period, and only once its PMD
 * entry was cleared under the table's lock. A PMD table that hugetlb shares
 * between processes lasts while the file's i_mmap_rwsem is held.
 */
#ifndef PAGETRAIL_ENTRY_H
#define PAGETRAIL_ENTRY_H

#include <linux/hugetlb.h>

#include "compat.h"

/*
 * The CPU sets dirty bits without any lock, so a plain store could lose one,
 * and with it the target's data. @seen must be raw, and present. If anything
 * but the CPU changes it, the bit is left alone.
 */
static inline bool take_accessed(void *entry, u64 seen)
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

/*
 * The lock of the entry that maps @pfn keeps its folio, which may be waiting
 * in some CPU's batch for its place on the LRU lists.
 */
static inline void return_evidence(unsigned long pfn)
{
	struct folio *folio;

	if (!pfn_valid(pfn))
		return;
	folio = pfn_folio(pfn);
	if (!is_zone_device_page(&folio->page) && !folio_test_reserved(folio))
		folio_return_evidence(folio);
}

/* Apart from its mark, which comes and goes. */
static inline bool is_same_table(pmd_t a, pmd_t b)
{
	return !((pmd_val(a) ^ pmd_val(b)) & ~ENTRY_ACCESSED);
}

static inline bool is_table(pmd_t pmd)
{
	return pmd_present(pmd) && !pmd_leaf(pmd) && !pmd_bad(pmd);
}

/* These return whether the entry's bit was set, and with @clear take it. */
static inline bool test_pte(pte_t *entry, bool clear)
{
	pte_t pte = READ_ONCE(*entry);

	if (!(pte_val(pte) & ENTRY_ACCESSED) || !pte_present(pte))
		return false;
	if (!clear)
		return true;
	if (!take_accessed(entry, raw_pte(pte)))
		return false;
	if (!pte_special(pte))
		return_evidence(pte_pfn(pte));
	return true;
}

static inline bool test_huge_pmd(struct mm_struct *mm, pmd_t *entry, bool clear)
{
	spinlock_t *lock = pmd_lock(mm, entry);
	pmd_t pmd = READ_ONCE(*entry);
	bool accessed = pmd_present(pmd) && pmd_leaf(pmd) &&
			(pmd_val(pmd) & ENTRY_ACCESSED) &&
			(!clear || take_accessed(entry, raw_pmd(pmd)));

	if (accessed && clear)
		return_evidence(pmd_pfn(pmd));
	spin_unlock(lock);
	return accessed;
}

static inline bool test_huge_pud(struct mm_struct *mm, pud_t *entry, bool clear)
{
	spinlock_t *lock = pud_lock(mm, entry);
	pud_t pud = READ_ONCE(*entry);
	bool accessed = pud_present(pud) && pud_leaf(pud) &&
			(pud_val(pud) & ENTRY_ACCESSED) &&
			(!clear || take_accessed(entry, raw_pud(pud)));

	spin_unlock(lock);
	return accessed;
}

/*
 * Calls @visit with the leaf table that @entry leads to, under the table's
 * lock, unless it has gone.
 */
static __always_inline void
with_table(struct mm_struct *mm, pmd_t *entry,
	   void (*visit)(pte_t *table, void *context), void *context)
{
	spinlock_t *lock;
	pmd_t pmd;

	rcu_read_lock();
	pmd = READ_ONCE(*entry);
	if (is_table(pmd)) {
		lock = pte_lockptr(mm, &pmd);
		spin_lock(lock);
		if (is_same_table(pmd, READ_ONCE(*entry)))
			visit(pte_offset_kernel(&pmd, 0), context);
		spin_unlock(lock);
	}
	rcu_read_unlock();
}

/*
 * Returns the PUD entry for @address. If the way down ends sooner it returns
 * NULL, and lowers @end to where the empty entry's range ends.
 */
static inline pud_t *find_pud(struct mm_struct *mm, unsigned long address,
			      unsigned long *end)
{
	pgd_t *pgd = pgd_offset(mm, address);
	p4d_t *p4d;

	if (pgd_none(READ_ONCE(*pgd))) {
		*end = pgd_addr_end(address, *end);
		return NULL;
	}
	p4d = p4d_offset(pgd, address);
	if (p4d_none(READ_ONCE(*p4d))) {
		*end = p4d_addr_end(address, *end);
		return NULL;
	}
	return pud_offset(p4d, address);
}

/* What one accessed bit can stand for at the PMD level or above. */
static inline unsigned long huge_size(struct vm_area_struct *vma)
{
	if (!is_vm_hugetlb_page(vma))
		return PMD_SIZE;
	return max(PMD_SIZE, huge_page_size(hstate_vma(vma)));
}

static inline bool may_share_tables(struct vm_area_struct *vma)
{
	return is_vm_hugetlb_page(vma) && (vma->vm_flags & VM_MAYSHARE);
}

static inline void hold_shared_tables(struct vm_area_struct *vma)
{
	if (may_share_tables(vma))
		i_mmap_lock_read(vma->vm_file->f_mapping);
}

static inline void release_shared_tables(struct vm_area_struct *vma)
{
	if (may_share_tables(vma))
		i_mmap_unlock_read(vma->vm_file->f_mapping);
}

#endif

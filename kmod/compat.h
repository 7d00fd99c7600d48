/* SPDX-License-Identifier: GPL-2.0 */
/* Everything that differs between kernel versions, options and CPUs. */
#ifndef PAGETRAIL_COMPAT_H
#define PAGETRAIL_COMPAT_H

#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/page_idle.h>
#include <linux/pgtable.h>
#include <linux/swap.h>
#include <linux/version.h>

#include <asm/tlbflush.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 1, 0)
#error "pagetrail needs Linux 6.1 or later"
#endif
#if PAGE_SHIFT != 12
#error "pagetrail needs 4 KiB base pages"
#endif

#if defined(CONFIG_X86_64)

#define ENTRY_ACCESSED _PAGE_ACCESSED
#define ENTRY_HARDWARE_BITS (_PAGE_ACCESSED | _PAGE_DIRTY)
/* Entries in a run that the CPU may treat as one; x86 has no such runs. */
#define PTE_RUN 1
#define pte_in_run(pte) false

/* An entry as it lies in memory. Under Xen, pte_val() translates its frame. */
#define raw_pte(pte) native_pte_val(pte)
#define raw_pmd(pmd) native_pmd_val(pmd)
#define raw_pud(pud) native_pud_val(pud)

/* Xen's paravirtual guests cannot clear the bit in an upper entry. */
static inline bool cpu_marks_tables(void)
{
	return arch_has_hw_nonleaf_pmd_young();
}

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 19, 0)
/* __flush_tlb_all() is exported to KVM alone. */
#define cpu_can_flush() boot_cpu_has(X86_FEATURE_INVPCID)
#define flush_this_cpu() invpcid_flush_all_nonglobals()
#else
#define cpu_can_flush() true
#define flush_this_cpu() __flush_tlb_all()
#endif

/*
 * With AMD's broadcast invalidation (6.15), a busy address space gets a global
 * ASID. A CPU then keeps its entries after leaving it, and does not check its
 * generation on returning. mm_global_asid() is hidden from modules.
 */
#ifdef CONFIG_BROADCAST_TLB_FLUSH
#define tlb_ignores_generations(mm)           \
	(boot_cpu_has(X86_FEATURE_INVLPGB) && \
	 READ_ONCE((mm)->context.global_asid))
#else
#define tlb_ignores_generations(mm) false
#endif

#elif defined(CONFIG_ARM64)

#define ENTRY_ACCESSED PTE_AF
#define ENTRY_HARDWARE_BITS (PTE_AF | PTE_RDONLY)
#define PTE_RUN CONT_PTES
#define pte_in_run(pte) pte_cont(pte)
#define raw_pte(pte) pte_val(pte)
#define raw_pmd(pmd) pmd_val(pmd)
#define raw_pud(pud) pud_val(pud)
#define cpu_marks_tables() false
#define cpu_can_flush() true

#else
#error "pagetrail needs x86-64 or arm64"
#endif

/*
 * Reclaim, DAMON and idle-page tracking would have read the bit that we took.
 * The young and idle flags stand in for it exactly. Without them, the best on
 * offer is to move the folio towards the active list, as a read() would.
 */
static inline void folio_return_evidence(struct folio *folio)
{
#ifdef CONFIG_PAGE_IDLE_FLAG
	if (folio_test_idle(folio))
		folio_clear_idle(folio);
	if (!folio_test_young(folio))
		folio_set_young(folio);
#else
	if (!folio_test_hugetlb(folio))
		folio_mark_accessed(folio);
#endif
}

/* lru_gen_enabled() is not exported, but every lruvec has a copy of it. */
static inline bool mglru_is_on(struct mm_struct *mm)
{
#ifdef CONFIG_LRU_GEN
	int node = numa_node_id();
#ifdef CONFIG_MEMCG
	struct mem_cgroup *memcg = get_mem_cgroup_from_mm(mm);

	if (memcg) {
		bool on =
			READ_ONCE(memcg->nodeinfo[node]->lruvec.lrugen.enabled);

		mem_cgroup_put(memcg);
		return on;
	}
#endif
	return READ_ONCE(NODE_DATA(node)->__lruvec.lrugen.enabled);
#else
	return false;
#endif
}

#endif

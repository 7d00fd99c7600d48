/* SPDX-License-Identifier: GPL-2.0 */
/* Everything that differs between kernel versions, options and CPUs. */
#ifndef PAGETRAIL_COMPAT_H
#define PAGETRAIL_COMPAT_H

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
 * With AMD's broadcast invalidation (6.15), a CPU keeps an address space's
 * entries after leaving it, and does not check its generation on returning.
 */
#ifdef X86_FEATURE_INVLPGB
#define tlb_ignores_generations() boot_cpu_has(X86_FEATURE_INVLPGB)
#else
#define tlb_ignores_generations() false
#endif

#elif defined(CONFIG_ARM64)

#define ENTRY_ACCESSED PTE_AF
#define ENTRY_HARDWARE_BITS (PTE_AF | PTE_RDONLY)
#define PTE_RUN CONT_PTES
#define pte_in_run(pte) pte_cont(pte)
#define cpu_marks_tables() false
#define cpu_can_flush() true

#else
#error "pagetrail needs x86-64 or arm64"
#endif

/*
 * Reclaim would have read the bit that we took. The young flag stands in for
 * it exactly. Without that flag, the best on offer is to move the folio towards
 * the active list, as a read() would.
 */
static inline void folio_return_evidence(struct folio *folio)
{
#ifdef CONFIG_PAGE_IDLE_FLAG
	if (!folio_test_young(folio))
		folio_set_young(folio);
#else
	folio_mark_accessed(folio);
#endif
}

#endif

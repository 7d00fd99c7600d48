// SPDX-License-Identifier: GPL-2.0
#include <linux/moduleparam.h>
#include <linux/smp.h>

#include "compat.h"
#include "flush.h"

#ifdef CONFIG_X86_64

static bool flush_all_cpus;
module_param(flush_all_cpus, bool, 0644);
MODULE_PARM_DESC(flush_all_cpus, "Flush every CPU, not only the target's");

static void flush_here(void *unused)
{
	flush_this_cpu();
}

/*
 * flush_tlb_mm() is not exported. This follows its protocol: a CPU that runs
 * the address space is interrupted, and any other one finds the generation
 * changed when it next switches to it. The increment is a full barrier, which
 * orders it before the reads of the mask and the ASID. What is cached under a
 * global ASID that is assigned later comes from the cleared entries.
 */
void pagetrail_flush(struct mm_struct *mm)
{
	atomic64_inc_return(&mm->context.tlb_gen);
	if (READ_ONCE(flush_all_cpus) || tlb_ignores_generations(mm))
		on_each_cpu(flush_here, NULL, true);
	else
		on_each_cpu_mask(mm_cpumask(mm), flush_here, NULL, true);
}

#else

/*
 * flush_tlb_mm(), less its call to a notifier that is not exported. Some CPUs
 * need a second invalidation (ARM64_WORKAROUND_REPEAT_TLBI), which kernels
 * issue in different places, so it is always made here. The workaround for SME
 * (erratum 4193714) only waits for accesses in flight, before a page is reused
 * or protected, and we do neither.
 */
void pagetrail_flush(struct mm_struct *mm)
{
	unsigned long asid;

	dsb(ishst);
	asid = __TLBI_VADDR(0, ASID(mm));
	__tlbi(aside1is, asid);
	__tlbi_user(aside1is, asid);
	dsb(ish);
	__tlbi(vale1is, 0UL);
	dsb(ish);
}

#endif

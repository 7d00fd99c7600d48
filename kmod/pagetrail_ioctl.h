/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The interface of /dev/pagetrail. Every call needs CAP_SYS_ADMIN.
 *
 * Each argument starts with its own size, and may grow at the end. The module
 * takes a longer one if the extra bytes are zero, and fails with E2BIG if not.
 */
#ifndef PAGETRAIL_IOCTL_H
#define PAGETRAIL_IOCTL_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define PAGETRAIL_DEVICE "/dev/pagetrail"
#define PAGETRAIL_ABI_VERSION 1

struct pagetrail_version {
	__u32 size;
	__u32 version; /* out */
};

/*
 * Ties the descriptor to the address space of a task, once. Fails with EBUSY if
 * any descriptor has that address space, and ESRCH if the task has none.
 */
struct pagetrail_attach {
	__u32 size;
	__s32 pid; /* of any thread, in the caller's namespace */
};

#define PAGETRAIL_BLOCK_PAGES 512

/* The accessed pages among 512, or a whole huge page. */
struct pagetrail_block {
	__u64 address;
	__u64 huge_pages; /* base pages in the huge page; 0 if @accessed applies
			   */
	__u64 accessed[PAGETRAIL_BLOCK_PAGES / 64];
};

/*
 * Tests and clears the accessed bits in [start, end), then flushes the TLB.
 * The call stops early when the buffer fills or a signal arrives: repeat it
 * until @start equals @end. ESRCH means that the task has exited or exec'd.
 */
struct pagetrail_harvest {
	__u32 size;
	__u32 flags;	/* must be 0 */
	__u64 start;	/* in and out; a multiple of 2 MiB */
	__u64 end;	/* a multiple of 2 MiB */
	__u64 blocks;	/* address of the buffer */
	__u32 capacity; /* of the buffer, in blocks */
	__u32 count;	/* out */
	__u64 resident; /* out: pages in the whole address space */
};

#define PAGETRAIL_IOC_TYPE 0xb9
#define PAGETRAIL_IOC_VERSION _IO(PAGETRAIL_IOC_TYPE, 0x40)
#define PAGETRAIL_IOC_ATTACH _IO(PAGETRAIL_IOC_TYPE, 0x41)
#define PAGETRAIL_IOC_HARVEST _IO(PAGETRAIL_IOC_TYPE, 0x42)

#endif

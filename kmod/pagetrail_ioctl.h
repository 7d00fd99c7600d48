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
#define PAGETRAIL_ABI_VERSION 2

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
	/* Base pages in the huge page; 0 if @accessed applies. */
	__u64 huge_pages;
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

/* Clear the bits that are reported, then flush. Without it nothing changes. */
#define PAGETRAIL_CLEAR 1
/*
 * Report tables, not pages, and read no leaf table. A block then starts at a
 * multiple of 1 GiB, and has a bit for each 2 MiB that has a leaf table or is
 * part of a huge page. Several blocks may have one address.
 */
#define PAGETRAIL_SURVEY 2

/* Since version 2: a harvest with choices. */
struct pagetrail_scan {
	struct pagetrail_harvest harvest; /* with at most one of the flags */
	__u64 limit; /* stop at the table that brings this many set bits */
};

/* Some of the 512 pages that one leaf table maps. */
struct pagetrail_table {
	__u64 address; /* a multiple of 2 MiB */
	__u64 watched[PAGETRAIL_BLOCK_PAGES / 64];
	__u64 huge_pages; /* out: base pages in the huge page there, or 0 */
	__u64 resident[PAGETRAIL_BLOCK_PAGES / 64]; /* out: of those watched */
	__u64 accessed[PAGETRAIL_BLOCK_PAGES / 64]; /* out: likewise */
};

/*
 * Since version 2: tests the watched pages of the listed tables, and visits no
 * others. A huge page has one bit, which the first table in it takes. The call
 * stops early at the limit or a signal.
 */
struct pagetrail_sample {
	__u32 size;
	__u32 flags;  /* 0 or PAGETRAIL_CLEAR */
	__u64 tables; /* address of the list */
	__u32 count;  /* of the list */
	__u32 done;   /* out */
	__u64 limit;  /* stop at the table that brings this many set bits */
};

#define PAGETRAIL_IOC_TYPE 0xb9
#define PAGETRAIL_IOC_VERSION _IO(PAGETRAIL_IOC_TYPE, 0x40)
#define PAGETRAIL_IOC_ATTACH _IO(PAGETRAIL_IOC_TYPE, 0x41)
#define PAGETRAIL_IOC_HARVEST _IO(PAGETRAIL_IOC_TYPE, 0x42)
#define PAGETRAIL_IOC_SCAN _IO(PAGETRAIL_IOC_TYPE, 0x48)
#define PAGETRAIL_IOC_SAMPLE _IO(PAGETRAIL_IOC_TYPE, 0x49)

#endif

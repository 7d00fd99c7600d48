/* What the eBPF page-table reader shares with user space. */
#ifndef BPF_WALK_H
#define BPF_WALK_H

#include <linux/types.h>

#define TABLE_ENTRIES 512
#define TABLE_WORDS (TABLE_ENTRIES / 64)
/* Steps in one run, and so the most leaves that it reports: about half a millisecond. */
#define WALK_STEPS 512

/* The most items in a list whose entries are kept. */
#define WALK_COPIES 64

/* The bits of a page-table entry, with 4 KiB pages. */
#ifdef __aarch64__
#define BIT_PRESENT 0
#define BIT_NOT_HUGE 1
#define BIT_ACCESSED 10
#define BIT_WRITABLE 51
#define BIT_CONTIGUOUS 52 /* the CPU may treat an aligned run of 16 such entries as one */
#define BIT_SPECIAL 56
#define FRAME_MASK 0x0003fffffffff000ULL
#else
#define BIT_PRESENT 0
#define BIT_WRITABLE 1
#define BIT_ACCESSED 5
#define BIT_HUGE 7
#define BIT_SPECIAL 9
#define FRAME_MASK 0x000ffffffffff000ULL
#endif

/* A leaf table that maps something, or a huge page. */
struct walk_leaf {
	__u64 address;
	__u64 huge_pages; /* base pages in the huge page, whose flags are in bit 0; or 0 */
	__u64 entries;	  /* how many bits `resident` has */
	__u64 resident[TABLE_WORDS];
	__u64 accessed[TABLE_WORDS];
	__u64 read_only[TABLE_WORDS]; /* of those accessed */
	__u64 special[TABLE_WORDS];   /* likewise: no struct page is behind them */
};

enum walk_mode {
	WALK_RANGE, /* every table from `next` to `end` */
	/*
	 * The listed tables from `next` to `end`, which count items. An item is a
	 * table's address, with a low bit set for each word of it to read.
	 */
	WALK_LIST,
	/* As WALK_RANGE, but it reports PMD tables in place of the leaf tables below them. */
	WALK_SURVEY,
};

enum walk_status {
	WALK_OK,
	WALK_GONE,
	WALK_UNREADABLE
};

struct walk_request {
	__u64 next, end; /* the run advances `next` */
	__u64 limit;	 /* it stops once it has found this many set bits */
	__u32 mode;
	__u64 direct_map;
	__u64 direct_map_variable; /* if set, `direct_map` is read from there */
	__u64 frame_mask;
	__s32 pagemap_fd; /* the caller's descriptor for the target's /proc/PID/pagemap */
	__u32 top_shift;  /* 30 with three levels of tables, 39 with four, 48 with five */
	/* In an entry that is not present, this bit means resident but inaccessible. */
	__u32 prot_none_bit;
	/* With WALK_LIST: copy each leaf's entries, or that of its huge page, to `copies`. */
	__u32 keeps_entries;
	/* Results. */
	__u64 root;  /* the kernel's address for the top table */
	__u64 found; /* set bits */
	__u32 leaves, status;
};

#endif

/*
 * libpagetrail reads page reference traces: .ptrail files, directories of
 * segments and every foreign format that the pagetrail command reads.
 *
 * Functions that can fail return a negative errno value and leave a message
 * for pagetrail_error(). A trace belongs to one thread at a time.
 *
 * Later releases may add members to the end of pagetrail_options,
 * pagetrail_info, pagetrail_batch, pagetrail_snapshot and pagetrail_space.
 * The structures that come in arrays never change.
 */
#ifndef PAGETRAIL_H
#define PAGETRAIL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * A reference is a 64-bit key that identifies a page. Where a trace knows its
 * processes, the key holds an address space id above the page number.
 */
#define PAGETRAIL_PAGE_BITS 45
#define PAGETRAIL_SPACE(key) ((uint32_t)((key) >> PAGETRAIL_PAGE_BITS))
#define PAGETRAIL_PAGE(key) ((key) & ((UINT64_C(1) << PAGETRAIL_PAGE_BITS) - 1))

/* Base pages in one entry of pagetrail_snapshot.huge. */
#define PAGETRAIL_HUGE_PAGES 512

enum pagetrail_permission {
	PAGETRAIL_READ = 1,
	PAGETRAIL_WRITE = 2,
	PAGETRAIL_EXECUTE = 4,
	PAGETRAIL_SHARED = 8,
};

struct pagetrail_mapping {
	uint64_t start, end;  /* byte addresses; end is exclusive */
	uint64_t offset;      /* of start, in the file */
	uint32_t permissions; /* enum pagetrail_permission */
	const char *path;     /* arbitrary bytes; "" for anonymous memory */
	const char *build_id; /* hexadecimal; "" if there is none */
};

/* Without swap, only a file's pages can leave memory. */
enum pagetrail_kind {
	PAGETRAIL_ANONYMOUS,
	PAGETRAIL_SHARED_MEMORY, /* shared anonymous mappings, System V, tmpfs and hugetlbfs */
	PAGETRAIL_FILE,
	PAGETRAIL_KINDS,
};

/* The file or shared memory behind a mapping. All are 0 for private memory, or if unknown. */
struct pagetrail_object {
	uint64_t device, inode;
	uint64_t kind; /* enum pagetrail_kind */
};

enum pagetrail_extent_flag {
	PAGETRAIL_SWAPPED = 1, /* not resident, but not freed either */
	PAGETRAIL_COPY = 2,    /* anonymous, though it lies in a mapping of a file */
};

/* A run of pages that an address space holds, touched or not. */
struct pagetrail_extent {
	uint64_t first, count; /* page numbers */
	/*
	 * Anonymous pages with the same number are one page, as after a fork. This
	 * is the first page's, and the rest count on from it; 0 if they are private.
	 */
	uint64_t share;
	uint64_t flags; /* enum pagetrail_extent_flag */
};

/* An address space as it stood at one moment. An exec starts a new one. */
struct pagetrail_space {
	uint32_t id;
	uint32_t pid, parent_pid;
	const char *name; /* arbitrary bytes */
	size_t mapping_count;
	const struct pagetrail_mapping *mappings; /* in address order */
	const struct pagetrail_object *objects;	  /* one for each mapping */
	size_t extent_count;
	const struct pagetrail_extent *extents; /* in address order; see has_residency */
};

struct pagetrail_process {
	const struct pagetrail_space *space;
	uint64_t accessed, resident; /* pages, before any reduction */
};

enum pagetrail_snapshot_flag {
	PAGETRAIL_LATE = 1,	 /* over half an interval behind, or after skipped harvests */
	PAGETRAIL_STRETCHED = 2, /* the interval was lengthened to limit overhead */
	PAGETRAIL_GAP = 4,	 /* nothing was recording for a time before it */
	PAGETRAIL_UNFLUSHED = 8, /* the TLB may have hidden pages in constant use */
	PAGETRAIL_PAUSED = 16,	 /* the target was stopped for the harvest */
	PAGETRAIL_SPREAD = 32,	 /* it was harvested a slice at a time, over its interval */
	PAGETRAIL_PARTIAL = 64, /* the budget never reached some pages; they count as unclearable */
	PAGETRAIL_PAUSE_FAILED = 128, /* some thread did not stop, or was let go at the deadline */
	/* These were clearing accessed bits on the host too, then or shortly before. */
	PAGETRAIL_BESIDE_RECLAIM = 256,
	PAGETRAIL_BESIDE_DAMON = 512,
	/* A shared page may be listed under only some of the addresses at which it was touched. */
	PAGETRAIL_UNSEEN_ALIASES = 1024,
	PAGETRAIL_LEFT_OUT = 2048, /* one of the processes could not be traced */
};

enum pagetrail_counters_flag {
	PAGETRAIL_COUNTED = 1, /* they were read; that is not done for every snapshot */
	PAGETRAIL_OF_CGROUP = 2,
	PAGETRAIL_HAS_SWAP = 4, /* the host has */
};

/* What the kernel counts and no page table shows, in pages. A sample does not thin them. */
struct pagetrail_counters {
	uint64_t flags;	 /* enum pagetrail_counters_flag */
	uint64_t kernel; /* the cgroup's kernel memory, or the processes' page tables */
	uint64_t swapped;
	/* of a cgroup only; the first is its shmem, mapped or not */
	uint64_t shared, unmapped_cache;
	uint64_t open_files; /* the size of those open for reading, and not mapped */
	/* Since the previous reading. */
	uint64_t read;	   /* by read() and its like, from sockets and pipes too */
	uint64_t refaults; /* of a cgroup only */
};

/* What recording cost, since the previous snapshot. All are 0 in a trace that does not say. */
struct pagetrail_cost {
	uint64_t period_ns;	/* the time in which these were spent */
	uint64_t target_ns;	/* the CPU time that the target lost, estimated */
	uint64_t recorder_ns;	/* the recorder's CPU time */
	uint64_t target_cpu_ns; /* all of the target's CPU time */
};

struct pagetrail_snapshot {
	uint64_t index;
	uint64_t interval_ns;	     /* real time since the previous harvest */
	uint64_t cost_ns;	     /* duration of this harvest */
	uint64_t blind_ns;	     /* longest time in which a first touch could be lost */
	uint64_t accessed, resident; /* pages, before any reduction */
	uint64_t unclearable;	     /* pages left out because their bit cannot be cleared */
	uint64_t skipped;	     /* harvests that were due before this one and did not run */
	uint32_t flags;		     /* enum pagetrail_snapshot_flag */
	size_t huge_count;
	const uint64_t *huge; /* first key of each huge page that was accessed */
	uint64_t observed_ns; /* how long its pages were watched, on average */
	uint64_t sample;      /* it holds one page in this many, and counts only those */
	struct pagetrail_cost cost;
	uint64_t resident_by_kind[PAGETRAIL_KINDS]; /* with count_once; otherwise 0 */
	struct pagetrail_counters counters;
	/* Anonymous pages held in the interval beyond those at its end; never sampled. */
	uint64_t surge;
};

/* One whole snapshot in its scan order, or a stretch of an ordered trace. */
struct pagetrail_batch {
	size_t count;
	const uint64_t *pages;
	const uint8_t *writes; /* 1 for a write; NULL if the batch has no marks */
	/*
	 * Virtual time counts references before any reduction. The batch stands
	 * for the `span` references that follow the first `tick`. Reference i has
	 * the time ticks[i], or tick + i + 1 if ticks is NULL. In a snapshot, all
	 * have the time tick + span.
	 */
	const uint64_t *ticks;
	uint64_t tick, span;
	uint64_t time_ns;			   /* since the recording began, or 0 */
	const struct pagetrail_snapshot *snapshot; /* NULL in an ordered trace */
	size_t process_count;
	const struct pagetrail_process *processes; /* in order of address space id */
	/* With count_once: pages that leave memory before the references. They may not be in it. */
	size_t freed_count;
	const uint64_t *freed; /* ascending */
};

/* What the numbers in a text file count. */
enum pagetrail_unit {
	PAGETRAIL_UNIT_BYTE = 1,
	PAGETRAIL_UNIT_PAGE,
	PAGETRAIL_UNIT_SECTOR, /* 512 bytes, as in traces of disks */
};

/* What the start or the end in pagetrail_options counts from. */
enum pagetrail_origin {
	PAGETRAIL_FROM_START,
	PAGETRAIL_FROM_END,	 /* backwards; the only other one for references */
	PAGETRAIL_FROM_EPOCH,	 /* Unix time */
	PAGETRAIL_FROM_MIDNIGHT, /* local time, on the last day on which it was recorded */
};

/* Zero the structure and set `size`; a zero member means its default. */
struct pagetrail_options {
	size_t size;		       /* sizeof(struct pagetrail_options) */
	const char *format;	       /* NULL: detect it */
	uint64_t page_size;	       /* re-block to this many bytes */
	uint64_t start_ns, end_ns;     /* keep times in [start, end) */
	uint64_t start_tick, end_tick; /* skip start_tick references; stop after end_tick */
	uint32_t pid;		       /* keep this process only */
	bool skip_damaged;	       /* warn of a damaged frame instead of failing */
	uint64_t sample;	       /* keep one page in this many of a recording */
	uint64_t sample_seed;	       /* chooses them, if it is not a sample already */
	/*
	 * Give a page that several processes or mappings share one key, and one
	 * reference in a snapshot, and list the pages that are freed. The key is
	 * usually that of its first toucher. Without this, as in CSV, a key always
	 * says which process touched which address.
	 */
	bool count_once;
	bool renumber_freed; /* with that, a key that is used again after a free gets a new one */
	/* These three say how to read a text file, as --base, --unit and --columns do. */
	uint32_t base;	     /* of its addresses: 10 or 16 */
	uint32_t unit;	     /* enum pagetrail_unit */
	const char *columns; /* such as "address=5,time=2"; only pagetrail_open() reads it */
	uint64_t start_origin, end_origin; /* enum pagetrail_origin */
	bool refuse_empty_span;		   /* fail if nothing lies between the start and the end */
};

struct pagetrail_info {
	const char *format;
	uint64_t page_size;
	bool has_snapshots, has_time, has_writes, has_processes;
	/* Smallest memory, in pages, at which no reduction alters LRU or OPT; 0 if none. */
	uint64_t lru_exact_from, opt_exact_from;
	/* These two are final once pagetrail_next() has returned 0. */
	bool truncated;
	uint64_t lost_frames;
	/*
	 * The trace holds one page in this many. Simulate it in a memory that many
	 * times smaller, and multiply the faults by it. The two sizes above are of
	 * the whole memory.
	 */
	uint64_t sample;
	bool has_residency; /* it knows what was resident, shared and freed */
	bool counts_once;   /* as the option asks; a reduced recording always does */
};

struct pagetrail_trace;

/* Opens a file, a directory of segments or "-". `options` may be NULL. */
int pagetrail_open(const char *path, const struct pagetrail_options *options,
		   struct pagetrail_trace **trace);

/*
 * Returns 1 and the next batch, 0 at the end, or an error. The batch and all
 * that it points to last until the next call on this trace. It may be empty.
 */
int pagetrail_next(struct pagetrail_trace *trace, const struct pagetrail_batch **batch);

const struct pagetrail_info *pagetrail_describe(struct pagetrail_trace *trace);

/* Accepts NULL. */
void pagetrail_close(struct pagetrail_trace *trace);

/* The message for this thread's last failure. It may quote bytes from the input. */
const char *pagetrail_error(void);

/* Sets the process-wide receiver of warnings. Without one they are dropped. */
void pagetrail_on_warning(void (*handler)(const char *message));

#ifdef __cplusplus
}
#endif

#endif

/* Every distinct page of a trace, with its process, its mapping and its number of touches. */
#ifndef REPORT_PAGE_INDEX_H
#define REPORT_PAGE_INDEX_H

#include "trace/stream.h"

/* The last part of a recording, in which first touches show whether it was long enough. */
#define LATE_SHARE 0.25

struct indexed_process {
	/* A reference is held to each of these. */
	const struct pagetrail_space *original; /* its version at the attach, if it was there */
	const struct pagetrail_space *space;	/* its last version */
	uint64_t pages;				/* that it was the first to touch */
	uint64_t snapshots;			/* that it appears in */
	uint64_t accessed;			/* pages, summed over those snapshots */
	uint64_t peak_accessed;			/* pages, in one snapshot */
	uint64_t peak_resident;			/* pages */
};

/* One file's mappings in one process, one anonymous mapping, or a cluster of pages in none. */
struct area {
	uint32_t process; /* index; meaningless if the trace has none */
	char *name;
	uint64_t first, end;	/* page numbers */
	uint64_t mapped;	/* pages at the most; 0 if unknown */
	uint64_t mapped_at_end; /* pages under its name, in the process's last snapshot */
	uint64_t pages;		/* distinct ones that were touched */
	uint64_t touches;	/* pages, summed over the snapshots */
	uint64_t file_start;	/* the page number at which its file would start */
	bool is_shared;		/* it has pages that other processes touched first */
};

/* A file with a build id. */
struct binary {
	char *path, *build_id;
	uint32_t pid;	       /* of a process that mapped it */
	struct pageset mapped; /* pages of the file */
	struct map touches;    /* by page of the file: the most in any process */
};

struct indexed_page {
	uint64_t key;
	uint64_t touches;   /* the snapshots that touched it */
	uint64_t file_page; /* in a mapping of a file */
	uint32_t area;	    /* index */
	uint32_t binary;    /* index plus one, or 0 */
	bool is_new_file_page;
};

/* Start from a zeroed structure with the first member set. */
struct page_index {
	const struct trace_header *header;
	/* A page is *old* if it was resident before the recording began. */
	uint64_t old_pages;	    /* that were touched */
	uint64_t late_old_pages;    /* those first touched in the last LATE_SHARE of the time */
	struct u64s old_times_ns;   /* of their first touches, except those at an attach */
	uint64_t reused_file_pages; /* old, or touched in two snapshots; no other can refault */
	struct map old_segments;    /* the shared memory that was mapped at an attach */
	uint64_t snapshots;
	bool is_attach;			/* the latest snapshot is the first, or follows a gap */
	VEC(struct indexed_page) pages; /* in order of key, once finished */
	struct map place_by_key;	/* key -> its place in pages, plus one */
	VEC(struct indexed_process) processes;
	VEC(struct area) areas;
	VEC(struct binary) binaries;
	struct map process_index, area_index, binary_index; /* to an index plus one */
	struct u32s places;	 /* of the latest snapshot's pages, from 1, without repeats */
	struct u32s place_by_id; /* by a simulation's number for the page */
	struct u64s touches;	 /* by page, until it is finished; kept apart to stay in cache */
	struct u8s seen;	 /* by place, while repeats are dropped */
	bool is_finished;
};

/*
 * Takes snapshots. A page belongs to the mapping that it had when first touched, or, if none was
 * known then, to the anonymous one that it has at the end. `ids` may be NULL; a simulation's
 * numbers for the pages save looking each up again.
 */
int page_index_add(struct page_index *page_index, const struct pagetrail_batch *batch,
		   const uint32_t *ids);
int page_index_finish(struct page_index *page_index, const struct trace_totals *totals);
/* Sets `places` for a snapshot of a second reading, once it is finished. */
int page_index_find_places(struct page_index *page_index, const struct pagetrail_batch *batch,
			   const uint32_t *ids);
/* The place of the first page whose key is not below `key`. */
size_t page_index_search(const struct page_index *page_index, uint64_t key);
uint64_t page_index_page_number(const struct page_index *page_index, uint64_t key);
/* Where a page lies in its area. That of a shared object has the addresses of one process. */
uint64_t page_index_position(const struct page_index *page_index, const struct indexed_page *page);
void page_index_free(struct page_index *page_index);

#endif

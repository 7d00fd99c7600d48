/*
 * eBPF cannot write an entry, so the kernel is asked to clear the bits and to flush. These are the
 * calls that the ways of clearing share. docs/capture.md compares them.
 */
#ifndef CAPTURE_BPF_CLEAR_H
#define CAPTURE_BPF_CLEAR_H

#include "capture/bpf/frames.h"
#include "capture/kernel.h"
#include "capture/target.h"

/* x86 flushes a range of more than 33 pages by flushing the whole address space. */
#define FULL_FLUSH_PAGES 34

/* What a write to /proc/PID/clear_refs does. */
enum refs_scope {
	REFS_ALL = 1,
	REFS_FILES = 3,
	REFS_SOFT_DIRTY = 4
};

/* The state of the clearing of one slice. */
struct clearing {
	struct walker *walker;
	struct frames *frames;
	struct target *target;
	struct slice *slice;
	struct reading *scratch;
	bool needs_flush;
	/* Optional: a reading of every page, and when it began. It saves clear_refs another. */
	const struct reading *everything;
	uint64_t everything_ns;
};

struct page_range {
	uint64_t first, end;
};

/* Pages for one range of MADV_COLD. */
struct cold_range {
	uint64_t first, end;
	uint64_t weight; /* the work in it, in resident pages */
};

struct cold_ranges {
	VEC_MEMBERS(struct cold_range);
};

/* Replaces the scratch reading with the pages that such a clear would take, sampled or not. */
int read_refs_scope(struct clearing *clearing, enum refs_scope scope);
/*
 * Clears through clear_refs, which takes unseen pages too, so it rereads the
 * tables and adds what it finds to the slice. It does not flush.
 */
int clear_by_refs(struct clearing *clearing, enum refs_scope scope);
int flush_by_refs(struct clearing *clearing);

bool can_advise(const struct clearing *clearing, const struct kernel_facts *kernel);
/* Replaces `ranges` with just `pages`, which must be anonymous. */
int cold_exact_ranges(const struct maps *maps, const struct pageset *pages,
		      struct cold_ranges *ranges);
/*
 * Replaces them with fewer, which also cover gaps of up to `gap` resident pages. A
 * page there that is first touched between our reading and the clear is lost.
 * All of `pages` must be among `resident`.
 */
int cold_joined_ranges(const struct maps *maps, const struct pageset *pages,
		       const struct pageset *resident, uint64_t gap, struct cold_ranges *ranges);
/*
 * Clears and flushes those of the ranges' pages that are private and on an LRU
 * list. Ranges that the kernel refuses are added to `refused`.
 */
int clear_by_cold(struct clearing *clearing, const struct cold_ranges *ranges,
		  struct pageset *refused);
/* Returns whether the kernel took the advice. */
bool advise_range(struct clearing *clearing, struct page_range range);
/*
 * Sets `range` to one whose advice flushes the whole TLB, if two of `young` make one. With
 * `within_run`, all of the pages between them must be young too.
 */
int choose_anchors(struct clearing *clearing, const struct pageset *young,
		   const struct pageset *huge, bool within_run, struct page_range *range);
/*
 * Advises such a range. `is_last_clear` says that nothing else will clear its pages if that fails.
 */
int flush_by_range(struct clearing *clearing, struct page_range range, bool is_last_clear);
/* Tries for the same with no page at all, at the price of two CPUs for a moment. */
bool flush_by_overlap(struct clearing *clearing);
/* Removes from `pages` those that another process maps too, adding them to `shared`. */
int separate_shared(const struct target *target, const struct reading *reading,
		    struct pageset *pages, struct pageset *shared);

#endif

/*
 * eBPF cannot write an entry, so the kernel is asked to clear the bits. There
 * are two ways, and docs/capture.md compares them.
 */
#ifndef CAPTURE_BPF_CLEAR_H
#define CAPTURE_BPF_CLEAR_H

#include "capture/bpf/walker.h"
#include "capture/kernel.h"
#include "capture/target.h"

/* What a write to /proc/PID/clear_refs does. */
enum refs_scope {
	REFS_ALL = 1,
	REFS_FILES = 3,
	REFS_SOFT_DIRTY = 4
};

/* The state of the clearing of one slice. */
struct clearing {
	struct walker *walker;
	struct target *target;
	struct slice *slice;
	struct reading *scratch;
	bool needs_flush;
	/* Optional: a reading of every page, and when it began. It saves clear_refs another. */
	const struct reading *everything;
	uint64_t everything_ns;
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
/* Tries for a flush of the whole TLB by way of two of `young`, pages that MADV_COLD can clear. */
int flush_by_cold(struct clearing *clearing, const struct pageset *young,
		  const struct pageset *huge);
/* Tries for the same with no page at all, at the price of two CPUs for a moment. */
void flush_by_overlap(struct clearing *clearing);
/* Removes from `pages` those that another process maps too, adding them to `shared`. */
int separate_shared(const struct target *target, const struct reading *reading,
		    struct pageset *pages, struct pageset *shared);

#endif

/*
 * eBPF cannot write an entry, so the kernel is asked to clear the bits. There
 * are two ways, and docs/capture.md compares them.
 */
#ifndef CAPTURE_CLEAR_H
#define CAPTURE_CLEAR_H

#include "capture/kernel.h"
#include "capture/target.h"
#include "capture/walker.h"

/* What a write to /proc/PID/clear_refs does. */
enum refs_scope {
	REFS_ALL = 1,
	REFS_FILES = 3,
	REFS_SOFT_DIRTY = 4
};

/* The state of one round of clearing, for one target. */
struct clearing {
	struct walker *walker;
	struct target *target;
	struct harvest *harvest;
	struct reading *scratch;
	bool needs_flush;
};

/*
 * Clears through clear_refs, which takes unseen pages too, so it rereads the
 * tables and adds late arrivals to the harvest. It does not flush.
 */
int clear_by_refs(struct clearing *clearing, enum refs_scope scope);
int flush_by_refs(struct clearing *clearing);

/*
 * Clears and flushes just `pages`, which must be anonymous, private and on an
 * LRU list. Those that the kernel refuses are added to `refused`.
 */
int clear_by_cold(struct clearing *clearing, const struct pageset *pages, struct pageset *refused);
/* Tries for a flush of the whole TLB by way of two of `young`, pages of the same kind. */
int flush_by_cold(struct clearing *clearing, const struct pageset *young,
		  const struct pageset *huge);
/* Tries for the same with no page at all, at the price of two CPUs for a moment. */
void flush_by_overlap(struct clearing *clearing);
/* Removes from `pages` those that another process maps too, adding them to `shared`. */
int separate_shared(const struct target *target, const struct reading *reading,
		    struct pageset *pages, struct pageset *shared);

/* Adds what a later reading has found to the harvest. */
int harvest_merge(struct harvest *harvest, const struct reading *reading);

#endif

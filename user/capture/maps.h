/* A process's mappings, with what a trace and a backend need to know about each. */
#ifndef CAPTURE_MAPS_H
#define CAPTURE_MAPS_H

#include "capture/proc.h"
#include "trace/pageset.h"
#include "trace/space.h"

enum region_kind {
	REGION_ANONYMOUS,
	/* Anonymous too; a backend finds this out, and a change of mappings forgets it. */
	REGION_LOCKED,
	REGION_KERNEL, /* the vDSO and its like: no file, and not the process's own pages */
	REGION_FILE,   /* shared memory too */
	REGION_HUGETLB,
	REGION_KINDS,
};

struct region {
	enum region_kind kind;
	bool is_unopened; /* its file has yet to be looked at */
};

struct regions {
	VEC_MEMBERS(struct region);
};

/* Zero it to start. regions.v[i] describes space->mappings[i]. */
struct maps {
	const struct pagetrail_space *space;
	struct regions regions;
	struct text text;
	bool has_kvm;
	bool has_devices; /* or KVM; they may be told of each change to its page tables */
	bool has_unopened;
};

/*
 * Rereads /proc/PID/maps, and makes a new version of the space if it or `identity` has changed.
 * With `is_stopped` it opens no mapped file, and leaves that to a later call.
 */
int maps_refresh(struct maps *maps, int directory, bool is_stopped,
		 const struct pagetrail_space *identity);
/* Sorts page numbers into one set for each kind. Those outside every mapping go in none. */
int maps_classify(const struct maps *maps, const struct pageset *pages,
		  struct pageset kinds[REGION_KINDS]);
void maps_free(struct maps *maps);

#endif

/* A process's mappings, with what a trace and a backend need to know about each. */
#ifndef CAPTURE_MAPS_H
#define CAPTURE_MAPS_H

#include "capture/proc.h"
#include "trace/pageset.h"
#include "trace/space.h"

enum region_kind {
	REGION_ANONYMOUS,
	REGION_LOCKED, /* anonymous too; a backend finds this out, and a change of mappings forgets
			  it */
	REGION_KERNEL, /* the vDSO and its like: no file, and not the process's own pages */
	REGION_FILE,   /* shared memory too */
	REGION_HUGETLB,
	REGION_KINDS,
};

struct region {
	enum region_kind kind;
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
};

/* Rereads /proc/PID/maps, and makes a new version of the space if it or `identity` has changed. */
int maps_refresh(struct maps *maps, int directory, const struct pagetrail_space *identity);
/* Sorts page numbers into one set for each kind. Those outside every mapping go in none. */
int maps_classify(const struct maps *maps, const struct pageset *pages,
		  struct pageset kinds[REGION_KINDS]);
void maps_free(struct maps *maps);

#endif

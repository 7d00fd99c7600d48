/* The cgroups that --each-cgroup has found, and the start and end of each one's recording. */
#ifndef CAPTURE_SERVICES_H
#define CAPTURE_SERVICES_H

#include "capture/cgroups.h"
#include "capture/recording.h"

/* Times are on the monotonic clock. */
struct service {
	char *path;   /* of the cgroup's directory, with a slash at its end */
	char *name;   /* the same from the root of the cgroups, without slashes at the ends */
	char *output; /* its directory of segments; NULL if nothing is written */
	struct recording *recording; /* NULL while it is empty, awaits its turn, or has failed */
	bool is_listed;		     /* by the last search */
	bool wants_to_start;
	bool is_ending;	   /* its recording only awaits the collector */
	uint64_t seen_ns;  /* when it last had a process */
	uint64_t retry_ns; /* after a failure */
	unsigned failures; /* in a row */
	double forgone_ns; /* of the budget, which it let others have while it wanted none */
	/* What it has paid into the budget, towards a harvest that cannot be divided. */
	double saved_ns;
};

/* Set the first member of a zeroed structure, and resolve the pattern. */
struct services {
	struct recorder *recorder;
	struct cgroup_pattern pattern;
	VEC(struct service *) all; /* in order of their paths */
	size_t active;		   /* those that are recorded, or want to be */
	uint64_t search_due_ns;
};

/* each_cgroup.c. Records every cgroup that matches, until the duration is up or a signal comes. */
int record_each_cgroup(struct recorder *recorder, struct services *services);

/* Adds the cgroups that have appeared, and ends the recordings of those that have gone. */
int services_search(struct services *services);
int service_start(struct services *services, struct service *service);
/* Says why, ends its recording, and plans to try again. */
void service_fail(struct services *services, struct service *service);
/* Takes the last snapshot. */
void service_end(struct services *services, struct service *service);
/* Acts on the collector's news. */
void services_follow_stores(struct services *services);
/* Their recordings must have been freed. */
void services_free(struct services *services);

#endif

/* The set of traced processes: those named, their descendants, and the members of a cgroup. */
#ifndef CAPTURE_ROSTER_H
#define CAPTURE_ROSTER_H

#include "capture/target.h"

/* Set the first members of a zeroed structure. */
struct roster {
	bool follows_children;
	const char *cgroup;
	bool adopts_orphans; /* our own children are descendants of the command */
	uint32_t next_space;

	VEC(struct target *) targets;
	uint64_t begun;	   /* in clock ticks since boot; 0 until the first discovery is over */
	uint64_t last_pid; /* the newest in the system when children were last sought */
	unsigned quiet_rounds;
};

int roster_add(struct roster *roster, pid_t pid, bool needs_baseline);
/* Adds the processes that have appeared. */
int roster_discover(struct roster *roster);
void roster_drop_exited(struct roster *roster);
/*
 * Harvests each address space once, and leaves the targets in order of space id.
 * A baseline clears the bits and reports nothing.
 */
int roster_harvest(struct roster *roster, struct backend *backend, bool baselines_only);
/* A failure here is left for the next harvest to meet. */
void roster_peek(struct roster *roster);
/* Whether any is left that can be traced. */
bool roster_is_live(const struct roster *roster);
void roster_free(struct roster *roster);

/* Resolves a name relative to /sys/fs/cgroup. The caller frees the path. */
int cgroup_resolve(const char *name, char **path);

#endif

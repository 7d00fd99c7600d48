/* The set of traced processes: those named, their descendants, and the members of a cgroup. */
#ifndef CAPTURE_TARGET_SET_H
#define CAPTURE_TARGET_SET_H

#include "capture/target.h"

/* Set the first members of a zeroed structure. */
struct target_set {
	bool follows_children;
	const char *cgroup;
	bool adopts_orphans; /* our own children are descendants of the command */
	pid_t helper;	     /* but for this one */
	bool has_neighbours; /* other sets of targets use the same backend */
	int exits_fd;	     /* an epoll set, which gets each target's pidfd with `exits_id` */
	uint64_t exits_id;
	uint32_t next_space;
	uint64_t shares_used;
	/* pages, as surge_watch() last saw them, and at the most */
	uint64_t anonymous, peak_anonymous;
	struct backend *backend;
	struct sample_rule rule;

	VEC(struct target *) targets;
	/* of attached targets, and of those that have since ended */
	struct observations observations;
	bool is_starting;  /* any failure then ends the recording */
	bool is_mid_round; /* an address space that is attached now waits for the next round */
	bool had_unseen_aliases; /* in the last round */
	struct reading reading;
	uint64_t begun;	   /* in clock ticks since boot; 0 until the first discovery is over */
	uint64_t last_pid; /* the newest in the system when children were last sought */
	unsigned quiet_rounds;
};

int target_set_add(struct target_set *set, pid_t pid, bool needs_baseline);
/* Adds the processes that have appeared. */
int target_set_discover(struct target_set *set);
void target_set_drop_exited(struct target_set *set);
/*
 * Attaches the target if need be, brings it up to date, and calls `visit`, which
 * may be NULL. A target that has gone or exec'd, or that fails while others can go
 * on, is no error, but is left detached.
 */
int target_set_visit(struct target_set *set, struct target *target, bool is_urgent,
		     int (*visit)(void *context, struct target *target), void *context);
/* Attaches them all, and brings them up to date. */
int target_set_refresh(struct target_set *set, bool is_urgent);
/* Notes the set bits of a target that needs a baseline as stale. They stay in set->reading. */
int target_set_mark_stale(struct target_set *set, struct target *target);
/* Moves to a sparser sample, and drops the other pages from all that has been seen. */
int target_set_thin(struct target_set *set, uint64_t one_in);
/* Whether one of them has memory, but cannot be traced. */
bool target_set_leaves_out(const struct target_set *set);
/* Whether any is left that can be traced. */
bool target_set_is_live(const struct target_set *set);
void target_set_free(struct target_set *set);

#endif

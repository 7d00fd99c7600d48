/* One traced process, followed across its execs. */
#ifndef CAPTURE_TARGET_H
#define CAPTURE_TARGET_H

#include "capture/backend.h"
#include "capture/maps.h"

struct target {
	pid_t pid;
	int pidfd;     /* readable once the process has exited */
	int directory; /* /proc/PID */
	int lock;      /* held against other recorders */
	struct proc_stat stat;
	bool needs_baseline; /* its accessed bits date from before the recording */
	bool from_cgroup, is_ignored;

	/* The attachment to its current address space. */
	struct backend *backend; /* NULL if there is none */
	pid_t thread;		 /* a live one; the main thread may have exited */
	int thread_directory;
	int handle;
	void *session;
	uint32_t space_id;
	uint64_t code, stack;
	struct maps maps;
	uint64_t maps_faults, maps_size, maps_ns; /* when they were read */

	struct harvest harvest;
	bool harvested;
};

/* Checks that `pid` is a process that can be traced, and claims it. It changes nothing in it. */
int target_open(pid_t pid, struct target **target);
/* A stand-in for a process that cannot be traced, so that it is reported only once. */
int target_ignore(pid_t pid, struct target **target);
void target_close(struct target *target);
bool target_has_exited(const struct target *target);

/* Rereads the process's state, and detaches if it has exec'd. Returns whether it has an image. */
bool target_update(struct target *target);
bool target_shares_memory(const struct target *a, const struct target *b);
/* After target_update(). -ESRCH, here and from target_harvest(), is no failure of the recording. */
int target_attach(struct target *target, struct backend *backend, uint32_t space_id);
void target_detach(struct target *target);
/* Fills target->harvest. */
int target_harvest(struct target *target);

int target_fail_busy(const struct target *target);
/* For an operation on /proc/PID that failed with `error`. */
int target_fail(const struct target *target, int error, const char *what);

#endif

/* One traced process, followed across its execs. */
#ifndef CAPTURE_TARGET_H
#define CAPTURE_TARGET_H

#include "capture/observation.h"
#include "capture/plan.h"
#include "capture/watched.h"

/* How much a process runs and faults, which decides what interrupts and locks cost it. */
struct activity {
	double busy_cpus, faults_per_ns;
	uint64_t since_ns, cpu_ns,
		faults;		 /* when those were last worked out, and its counters then */
	uint64_t counted_cpu_ns; /* its CPU time that some snapshot has counted */
};

/* The kernel's counts of its pages, when they were last read. */
struct footprint {
	uint64_t faults, resident, high, anonymous;
	/* The anonymous pages that it had when it was first seen, if it is a fork. */
	uint64_t inherited;
};

/* A few pages, cleared before all others to learn how many of the rest are in use. */
struct probe {
	struct pageset pages, touched;
};

struct target {
	pid_t pid;
	int pidfd;	       /* readable once the process has exited */
	int directory;	       /* /proc/PID */
	int lock;	       /* held against other recorders */
	struct proc_stat stat; /* of `thread`, once it is attached */
	uint64_t start_time;
	bool is_stopped;     /* by us, and so are the others */
	bool needs_baseline; /* its accessed bits date from before the recording */
	uint64_t read_bytes; /* one more than its count at the last reading */
	bool from_cgroup, started_in_recording;
	bool is_ignored;
	bool is_left_out; /* it is ignored, though it has memory */
	bool is_busy;	  /* it is left out only while another recording has it */

	/* The attachment to its current address space. */
	struct backend *backend; /* NULL if there is none */
	pid_t thread;		 /* a live one; the main thread may have exited */
	int thread_directory;
	int pagemap;
	int handle; /* the backend's */
	void *session;
	uint64_t code, stack;
	struct maps maps;
	uint64_t maps_faults, maps_size, maps_ns; /* when they were read */
	uint64_t maps_cost_ns;
	struct activity activity;
	struct footprint footprint;
	struct pageset tables; /* from the last survey */
	struct watched sample;
	struct probe probe;
	struct observation *observation; /* the target set owns it */
	struct slice_plan plan, next_plan;
	bool has_baseline_plan;
	bool knows_shares;	/* it has been compared with the others of its family */
	struct pageset to_peek; /* the pages that its last slice found */
	uint64_t look_due_ns;	/* for a look at all of it */

	bool is_in_round; /* and not yet harvested to its end */
};

/* Checks that `pid` is a process that can be traced, and claims it. It changes nothing in it. */
int target_open(pid_t pid, struct target **target);
/* This process, which is not claimed. */
int target_open_self(struct target **target);
/* A stand-in for a process that cannot be traced, so that it is reported only once. */
int target_ignore(pid_t pid, struct target **target);
void target_close(struct target *target);
bool target_has_exited(const struct target *target);

/* Rereads the process's state, and detaches if it has exec'd. Returns whether it has an image. */
bool target_update(struct target *target);
/* Whether two attached targets come from one exec. */
bool target_is_related(const struct target *a, const struct target *b);
bool target_shares_memory(const struct target *a, const struct target *b);
/* After target_update(). -ESRCH, here and below, is no failure of the recording. */
int target_attach(struct target *target, struct backend *backend, struct observation *observation);
/* Marks its observation as ended. */
void target_detach(struct target *target);
/*
 * Brings an attached target's state and mappings up to date. If `is_urgent` is
 * false, mappings that are slow to read and have kept their size may stay as they are.
 */
int target_refresh(struct target *target, bool is_urgent);
/* After that: its pages under the rule. `is_urgent` asks for a new survey. */
int target_sample(struct target *target, struct sample_rule rule, bool is_urgent,
		  struct watched *watched);
/* All of its pages, or all that target->sample has. */
struct scope target_scope(const struct target *target);

int target_fail_busy(const struct target *target);
/* For an operation on /proc/PID that failed with `error`. */
int target_fail(const struct target *target, int error, const char *what);

#endif

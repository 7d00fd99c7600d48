/* Capture backends. A new one is a `struct backend_type` and a row in backend.c. */
#ifndef CAPTURE_BACKEND_H
#define CAPTURE_BACKEND_H

#include "trace/pageset.h"

struct target;

/* How the eBPF backend has anonymous pages cleared. */
enum clear_method {
	CLEAR_AUTO,
	CLEAR_COLD,
	CLEAR_REFS
};

struct backend_options {
	const char *name; /* NULL: the first that works */
	uint64_t interval_ns;
	enum clear_method clear;
	bool allow_write_protect;
};

/* One address space over one interval. Sets hold page numbers. */
struct harvest {
	struct pageset accessed;
	struct pageset huge; /* in units of PAGETRAIL_HUGE_PAGES */
	uint64_t resident, unclearable;
	uint64_t blind_ns;
	uint64_t stall_ns; /* the longest that the target could have had to wait for us */
	bool unflushed;
};

/* Each backend starts its own structure with one of these. */
struct backend {
	const struct backend_type *type;
	struct backend_options options;
};

/* -ESRCH from any of these means that the address space is gone, and comes with no message. */
struct backend_type {
	const char *name;
	int (*open)(const struct backend_options *options, struct backend **backend);
	void (*close)(struct backend *backend);
	/* May set target->handle, which is closed for it, and target->session. */
	int (*attach)(struct backend *backend, struct target *target);
	/* Optional: frees target->session. */
	void (*detach)(struct target *target);
	/* Optional: looks again soon after a harvest, and keeps what it sees for the next. */
	int (*peek)(struct backend *backend, struct target *target);
	/* Fills an empty harvest. */
	int (*read)(struct backend *backend, struct target *target, struct harvest *harvest);
	/* Optional: completes it, once the target's mappings have been reread. */
	int (*clear)(struct backend *backend, struct target *target, struct harvest *harvest);
};

extern const struct backend_type backend_kmod, backend_bpf;

/* Accepts "auto". */
bool backend_name_is_known(const char *name);
int backend_open(const struct backend_options *options, struct backend **backend);
void backend_close(struct backend *backend);

/* Adds the accessed pages among 512, or with `huge_pages` a whole huge page. */
int harvest_add(struct harvest *harvest, uint64_t address, uint64_t huge_pages,
		const unsigned long long *accessed);

#endif

/* Capture backends. A new one is a `struct backend_type` and a row in backend.c. */
#ifndef CAPTURE_BACKEND_H
#define CAPTURE_BACKEND_H

#include "capture/prices.h"
#include "capture/reading.h"

/* The page number past all of user space, with five levels of tables. */
#define PAGES_END (UINT64_C(1) << 44)
#define UNLIMITED UINT64_MAX
/*
 * Without a budget, a round that takes more of its interval than this is not spread. The target has
 * little rest anyway, and each slice would contend with the faults that the last one caused.
 */
#define SPREAD_UP_TO 0.2

struct target;

struct backend_options {
	const char *name; /* NULL: the first that works */
	uint64_t interval_ns;
	const char *clear; /* eBPF's way of clearing; NULL: the first that works */
	bool allow_write_protect;
};

/*
 * The pages in [first, end), which are multiples of TABLE_PAGES; with `sample`, only those in it.
 */
struct scope {
	uint64_t first, end;
	const struct pageset *sample;
};

/* What a harvest did that its target pays for. */
struct effort {
	uint64_t bits;	     /* cleared, whether their pages are in the sample or not */
	uint64_t file_bits;  /* those of them that a clear of all file pages took */
	uint64_t interrupts; /* to the CPUs that run the target */
	uint64_t flushes;    /* those of them that flushed the whole TLB */
	uint64_t lock_ns;    /* for which its mmap lock was held for writing */
};

/*
 * One step of a round, which harvests an address space from page 0 upwards. Most
 * pages can be cleared a few at a time. A *whole* clear cannot be divided: it takes
 * all file pages, at the round's start, or every page.
 */
struct slice {
	struct scope scope;
	uint64_t round;	       /* counts from 1 */
	uint64_t allowance_ns; /* it may stop early, once it has cleared about this cost's worth */
	uint64_t credit_ns;    /* the most that a whole clear may cost now */
	bool avoids_whole;     /* leave set whatever only a whole clear can take */
	bool is_paused;	       /* the target is stopped meanwhile */
	double hot_share;      /* of the set bits, those that the target is likely to set again */

	/* Results. */
	uint64_t next;	      /* where the round goes on; it may not have moved */
	uint64_t wanted_ns;   /* the cost of a whole clear that awaits more credit, or 0 */
	struct reading found; /* its resident_pages add up, over a round, to the total */
	const struct pageset *resident; /* has those up to `next`; it lasts until the next call */
	struct pageset left_set;	/* the found pages whose bit is still set */
	uint64_t whole_pages;		/* the found pages that only a whole clear can take */
	bool took_files; /* so file pages past `next` are done with for this round too */
	bool took_all;	 /* so pages before the scope have been harvested again */
	struct effort effort;
	uint64_t blind_ns;
	/* It cleared entries, in some process, that it could not read first. */
	bool has_unseen_aliases;
	uint64_t stall_ns; /* the longest single hold of the target's mmap lock for writing */
	/* Results of the round's last slice. */
	bool is_unflushed;  /* the TLB could not be flushed */
	bool prefers_whole; /* slices would not pay in the next round */
};

/* Each backend starts its own structure with one of these. */
struct backend {
	const struct backend_type *type;
	struct backend_options options;
	struct prices prices;
	/* Its open() sets these. */
	const char *way;       /* of clearing, if it has several */
	bool clears_any_page;  /* singly, with one flush for many */
	bool clears_in_others; /* so all targets must be attached before any is harvested */
};

/*
 * -ESRCH from any of these means that the address space is gone, and comes with
 * no message. The last three need the target's mappings to be up to date.
 */
struct backend_type {
	const char *name;
	bool reads_resident; /* even without a sample, readings list the resident pages */
	bool wants_peek;     /* a look soon after each harvest is worth its cost */
	int (*open)(const struct backend_options *options, struct backend **backend);
	void (*close)(struct backend *backend);
	/* Optional: why it cannot clear single pages at all, or NULL if it can. */
	const char *(*sampling_obstacle)(const struct backend *backend);
	/* May set target->handle, which is closed for it, and target->session. */
	int (*attach)(struct backend *backend, struct target *target);
	/* Optional: frees target->session. */
	void (*detach)(struct target *target);
	/* Adds to `tables` each unit of TABLE_PAGES that maps anything. It reads no leaf table. */
	int (*survey)(struct backend *backend, struct target *target, struct pageset *tables);
	/* Adds to a reading of lower pages, and changes nothing in the target. */
	int (*look)(struct backend *backend, struct target *target, struct scope scope,
		    struct reading *reading);
	/* Reads and clears. It fills the slice's results, which start empty. */
	int (*harvest)(struct backend *backend, struct target *target, struct slice *slice);
};

extern const struct backend_type backend_kmod, backend_bpf;

/* These accept "auto". */
bool backend_name_is_known(const char *name);
bool clear_way_is_known(const char *name);
/* It measures the prices too, and checks that the backend works. */
int backend_open(const struct backend_options *options, struct backend **backend);
void backend_close(struct backend *backend);

/* Empties the results, and keeps their memory. */
void slice_reset(struct slice *slice);
void slice_free(struct slice *slice);
/* How many bits the slice may clear, if each costs that much. */
uint64_t slice_bit_limit(const struct slice *slice, double bit_ns);

#endif

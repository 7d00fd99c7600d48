/*
 * Replacement policies. A new one is a file that defines a `struct policy` named policy_NAME, and a
 * row in FOR_EACH_POLICY below. The lookup by name, --help and the tests all follow that list.
 */
#ifndef SIM_POLICY_H
#define SIM_POLICY_H

#include "base/vec.h"
#include "trace/accuracy.h"

/* A stretch of the trace, with pages numbered densely from 1. */
struct chunk {
	struct u32s freed;    /* these leave memory first, and their numbers are not used again */
	uint64_t freed_tick;  /* when they were freed, in references */
	uint64_t freed_ns;    /* the same moment by the trace's clock */
	struct u32s ids;      /* the page of each reference */
	struct u8s writes;    /* 1 for each write, else 0; empty if the trace has no marks */
	struct u64s ticks;    /* each one's time in references, if some window counts those */
	struct u64s times_ns; /* each one's clock time, if some window is in that */
	uint32_t pages;	      /* the highest number so far */
};

struct setting {
	uint64_t size;	   /* the memory in pages, or the window in references or nanoseconds */
	bool in_ns;	   /* the window is clock time rather than references */
	double fifo_share; /* segq: the part of memory in the FIFO segment */
	double fault_time; /* what a fault adds to the space-time product, in the window's unit */
};

struct outcome {
	uint64_t faults;     /* first touches included */
	uint64_t writebacks; /* evictions of written pages */
	double mean_pages;   /* the size of the memory, for a policy with a window */
	double space_time;   /* likewise, summed over time: page-references or page-seconds */
	uint64_t evictions;  /* not of freed pages */
};

/* Each policy starts its zeroed state with one of these. */
struct instance {
	struct setting setting;
	struct outcome outcome;
};

struct policy {
	const char *name;
	enum sensitivity sensitivity; /* what a reducer must keep for its results to stay exact */
	bool has_window;	    /* it takes a window instead of a size, and its memory varies */
	bool counts_evictions_late; /* it learns of an eviction only at the page's next fault */
	size_t state_size;	    /* in bytes */
	/* Simulates the chunk's references, of which there is at least one. */
	int (*run)(struct instance *instance, const struct chunk *chunk);
	/* Optional: takes the chunk's freed pages out of memory, with no write-back. */
	int (*remove_freed)(struct instance *instance, const struct chunk *chunk);
	/*
	 * Optional: the warm-up ended with this tick and time. The outcome's counts so far will be
	 * subtracted, so it must bring them up to date, and forget whatever else it has summed.
	 */
	void (*end_warmup)(struct instance *instance, uint64_t tick, uint64_t time_ns);
	/* Optional: completes the outcome. */
	int (*finish)(struct instance *instance, const struct trace_totals *totals);
	/* Frees what the state points to. */
	void (*release)(struct instance *instance);
};

/* clang-format off */
#define FOR_EACH_POLICY(ROW) \
	ROW(lru) \
	ROW(opt) \
	ROW(fifo) \
	ROW(clock) \
	ROW(clock0) \
	ROW(segq) \
	ROW(linux) \
	ROW(ws) \
	ROW(sws) \
	ROW(pff)
/* clang-format on */

#define DECLARE_POLICY(name) extern const struct policy policy_##name;
FOR_EACH_POLICY(DECLARE_POLICY)

/* A string literal of their names, each followed by a comma and a space. */
#define POLICY_NAME(name) #name ", "
#define POLICY_NAMES FOR_EACH_POLICY(POLICY_NAME)

/* All of them, and then NULL. */
extern const struct policy *const policies[];

int policy_find(const char *name, const struct policy **policy);

/* How many references ahead to prefetch a page's state, once there are many pages. */
#define PAGE_PREFETCH_DISTANCE 16
#define MANY_PAGES 32768

static inline uint8_t chunk_write(const struct chunk *chunk, size_t i)
{
	return chunk->writes.n ? chunk->writes.v[i] : 0;
}

#endif

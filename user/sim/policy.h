/* Replacement policies. A new one is a `struct policy` and a row in policies.c. */
#ifndef SIM_POLICY_H
#define SIM_POLICY_H

#include "base/vec.h"
#include "trace/guarantee.h"

/* A stretch of the trace, with pages numbered densely from 1. */
struct chunk {
	struct u32s freed; /* these leave memory first, and their numbers are not used again */
	uint64_t freed_tick, freed_ns;
	struct u32s ids;
	struct u8s writes;	  /* empty if the trace has no marks */
	struct u64s ticks, times; /* filled only for policies with a window */
	uint32_t pages;		  /* the highest number so far */
};

struct setting {
	uint64_t size;	   /* pages, or the window */
	bool in_ns;	   /* the window is clock time rather than references */
	double fifo_share; /* segq: the part of memory in the FIFO segment */
	double fault_time; /* what a fault adds to the space-time product, in the window's unit */
};

struct outcome {
	uint64_t faults;     /* first touches included */
	uint64_t writebacks; /* evictions of written pages */
	double mean_pages, space_time;
	uint64_t evictions; /* not of freed pages */
};

/* Each policy starts its zeroed state with one of these. */
struct instance {
	struct setting setting;
	struct outcome outcome;
};

struct policy {
	const char *name;
	enum sensitivity sensitivity;
	bool has_window;
	bool evicts_in_hindsight; /* it learns of an eviction only at the page's next fault */
	size_t state_size;
	int (*run)(struct instance *instance, const struct chunk *chunk);
	/* Optional: takes the chunk's freed pages out of memory, with no write-back. */
	int (*drop)(struct instance *instance, const struct chunk *chunk);
	/*
	 * Optional: the warm-up ended with this tick and time. The outcome's counts so far will be
	 * subtracted, so it must bring them up to date, and forget whatever else it has summed.
	 */
	void (*end_warmup)(struct instance *instance, uint64_t tick, uint64_t time_ns);
	/* Optional: completes the outcome. */
	int (*finish)(struct instance *instance, const struct trace_totals *totals);
	void (*release)(struct instance *instance);
};

extern const struct policy policy_lru, policy_opt, policy_fifo, policy_clock, policy_clock0,
	policy_segq, policy_linux, policy_ws, policy_sws, policy_pff;
/* Ends with NULL. */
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

/* Running totals over the batches of a trace, and sums of what recording it cost. */
#ifndef TRACE_TOTALS_H
#define TRACE_TOTALS_H

#include "base/base.h"
#include "pagetrail.h"

/* With fewer snapshots than this, a recording shows little of how pages are reused. */
#define SNAPSHOTS_ENOUGH 10

/* Start from zeros; nothing resets them. In a sample, pages and references are the sample's. */
struct trace_totals {
	bool started;		      /* a batch has been added */
	uint64_t references;	      /* that the trace holds */
	uint64_t original_references; /* before any reduction */
	uint64_t snapshots;
	uint64_t skipped;	 /* harvests that were due and did not run */
	uint64_t peak_processes; /* in one snapshot */

	/* Times since the recording began. */
	uint64_t start_ns; /* at which the first batch's interval began */
	uint64_t end_ns;   /* of the last batch */

	/* Lengths of time, summed over the snapshots. A peak is the longest in one. */
	uint64_t observed_ns; /* leaves out gaps, and the time before a page was first cleared */
	uint64_t cost_ns, peak_cost_ns;	  /* spent in harvests */
	uint64_t blind_ns, peak_blind_ns; /* in which a first touch could be lost */
	struct pagetrail_cost cost;

	/* Pages, summed over the snapshots. */
	uint64_t accessed;
	uint64_t resident;
	uint64_t huge; /* accessed huge pages, each counted as one */

	/* Pages, in the snapshot that had the most. */
	uint64_t peak_accessed;
	uint64_t peak_resident;
	uint64_t peak_by_kind[PAGETRAIL_KINDS];	 /* resident */
	uint64_t peak_unevictable;		 /* anonymous and shared memory together */
	uint64_t peak_unclearable;		 /* left out because their bits cannot be cleared */
	uint64_t peak_unreached;		 /* left out of a partial snapshot */
	struct pagetrail_counters peak_counters; /* but `read` and `refaults` are sums */

	/* Snapshots with each flag of enum pagetrail_snapshot_flag. */
	uint64_t late;
	uint64_t stretched;
	uint64_t gaps;
	uint64_t unflushed;
	uint64_t paused;
	uint64_t pause_failed;
	uint64_t spread;
	uint64_t beside_reclaim;
	uint64_t beside_damon;
	uint64_t unseen_aliases;
	uint64_t left_out; /* snapshots that lack a process */
};

void totals_add(struct trace_totals *totals, const struct pagetrail_batch *batch);
/* The time that a rate is over: for snapshots, only that in which pages were watched. */
uint64_t totals_observed_ns(const struct trace_totals *totals);
/* Whether a budget left fewer than SNAPSHOTS_ENOUGH. */
bool totals_are_sparse(const struct trace_totals *totals);
void cost_add(struct pagetrail_cost *sum, const struct pagetrail_cost *part);
/* The same, but what came before loses half of its weight every 3 s, or with each longer part. */
void cost_add_recent(struct pagetrail_cost *recent, const struct pagetrail_cost *cost);
/* The two shares of a cost, each as a fraction of one CPU. */
double cost_target_overhead(const struct pagetrail_cost *cost);
double cost_recorder_overhead(const struct pagetrail_cost *cost);
/* The fraction of its own time that the target lost, which is less if it ran on several CPUs. */
double cost_slowdown(const struct pagetrail_cost *cost);

#endif

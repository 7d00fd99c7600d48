/* Working sets over several windows, and the resident memory outside them. */
#ifndef REPORT_WINDOWS_H
#define REPORT_WINDOWS_H

#include "report/axis.h"
#include "report/page_index.h"

#define WINDOWS_MAX 4

/* A number of pages, with a value at each snapshot. */
struct series {
	struct map histogram;	  /* value -> snapshots */
	uint64_t count;		  /* the snapshots in the histogram */
	uint64_t last;		  /* the latest value */
	double sums[COLUMNS_MAX]; /* of the values in each column */
};

struct window {
	uint64_t length; /* in the axis's unit */
	uint64_t oldest; /* the first snapshot inside it */
	uint64_t size;	 /* the pages that were touched inside it */
	struct series series;
	double untouched_sum; /* pages, over the snapshots at which the window was full */
};

struct recent_snapshot {
	uint64_t middle; /* on the axis */
	uint64_t pages;	 /* whose last touch it is */
};

/* Set the first members of a zeroed structure. */
struct windows {
	const struct page_index *page_index;
	const struct axis *axis;
	bool counts_only;   /* it is reduced: only the stored counts and last touches hold */
	bool has_counts;    /* the snapshots counted their pages before any were dropped */
	bool pages_missing; /* even the set of pages touched is incomplete */

	struct window windows[WINDOWS_MAX];
	size_t count;
	struct series interval, resident;
	uint64_t weights[COLUMNS_MAX]; /* the snapshots in each column */
	/* By page: the snapshot of its last touch, from 1; 0 if none, or if it was freed since. */
	struct u64s last;
	VEC(struct recent_snapshot) recent;
	uint64_t forgotten;	 /* snapshots that have left `recent` */
	uint64_t touched;	 /* pages, in the whole trace so far, and not freed since */
	uint64_t known_resident; /* pages in the latest snapshot, less the unclearable ones */
	uint64_t watched_from;	 /* the end of the last gap, on the axis */
	struct processes previous;
};

int windows_start(struct windows *windows);
/* `places` are the batch's pages as places in the page index, from 1, without repeats. */
int windows_add(struct windows *windows, const struct pagetrail_batch *batch,
		const struct u32s *places);
/* Adds "working_set", "resident" and "untouched" to the report. */
int windows_describe(const struct windows *windows, json_t *report);
void windows_free(struct windows *windows);

#endif

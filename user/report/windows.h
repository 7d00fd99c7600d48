/* Working sets over several windows, and the resident memory outside them. */
#ifndef REPORT_WINDOWS_H
#define REPORT_WINDOWS_H

#include "report/axis.h"
#include "report/page_index.h"

#define WINDOWS_MAX 4

/* A quantity with a value at each snapshot. */
struct series {
	struct map histogram; /* value -> snapshots */
	uint64_t count, last;
	double sums[COLUMNS_MAX];
};

struct window {
	uint64_t length;
	uint64_t oldest; /* the first snapshot inside it */
	uint64_t size;
	struct series series;
	double untouched_sum; /* over the snapshots at which the window was full */
};

struct recent_snapshot {
	uint64_t middle;
	uint64_t pages; /* whose last touch it is */
};

/* Set the first members of a zeroed structure. */
struct windows {
	const struct page_index *page_index;
	const struct axis *axis;
	bool counts_only; /* references were dropped, so only the stored counts and the last touches
			     hold */
	bool has_counts;  /* the snapshots counted their pages before any were dropped */
	bool pages_missing; /* even the set of pages touched is incomplete */

	struct window windows[WINDOWS_MAX];
	size_t count;
	struct series interval, resident;
	uint64_t weights[COLUMNS_MAX];
	struct u64s last; /* by page: the snapshot of its last touch, from 1; 0 if none, or unmapped
			     since */
	VEC(struct recent_snapshot) recent;
	uint64_t forgotten; /* snapshots that have left `recent` */
	uint64_t touched, known_resident;
	uint64_t watched_from; /* the end of the last gap */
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

/* A report's time axis: clock time where the snapshots have it, and otherwise references. */
#ifndef REPORT_AXIS_H
#define REPORT_AXIS_H

#include "trace/stream.h"

#define COLUMNS_MAX 800

struct axis {
	bool in_ns;
	uint64_t start, length; /* in nanoseconds or references, as is the step */
	uint64_t step;		/* the mean length of a snapshot */
	size_t columns;		/* of the heatmap, and of each series */
};

/* The part of the axis that a snapshot covers, counted from the axis's start. */
struct axis_range {
	uint64_t from, to;
};

static inline struct axis_range axis_range_of(const struct axis *axis,
					      const struct pagetrail_batch *batch)
{
	uint64_t to = subtract_or_zero(axis->in_ns ? batch->time_ns : batch->tick + batch->span,
				       axis->start);

	return (struct axis_range){
		subtract_or_zero(to, axis->in_ns ? batch->snapshot->interval_ns : batch->span), to
	};
}

static inline uint64_t range_middle(struct axis_range range)
{
	return range.from + (range.to - range.from) / 2;
}

static inline size_t axis_column(const struct axis *axis, uint64_t time)
{
	size_t column = (size_t)(ratio((double)time, (double)axis->length) * (double)axis->columns);

	return MIN(column, axis->columns - 1);
}

/*
 * The columns of a snapshot, inclusive: the one with its middle, and any others
 * whose own middle it covers, so that only a real gap leaves a column empty.
 */
static inline struct axis_range axis_columns(const struct axis *axis, struct axis_range range)
{
	uint64_t half = axis->length / axis->columns / 2;
	size_t middle = axis_column(axis, range_middle(range));
	size_t first = axis_column(axis, range.from + half),
	       last = axis_column(axis, subtract_or_zero(range.to, half + 1));

	return (struct axis_range){ MIN(first, middle), MAX(last, middle) };
}

#endif

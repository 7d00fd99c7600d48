/* A report's time axis: clock time where the snapshots have it, and otherwise references. */
#ifndef REPORT_AXIS_H
#define REPORT_AXIS_H

#include "trace/stream.h"

#define COLUMNS_MAX 800

struct axis {
	bool in_ns;
	uint64_t start, length;
	uint64_t step; /* the mean length of a snapshot */
	size_t columns;
};

/* The stretch of the axis that a snapshot covers, counted from the axis's start. */
struct stretch {
	uint64_t from, to;
};

static inline struct stretch axis_stretch(const struct axis *axis,
					  const struct pagetrail_batch *batch)
{
	uint64_t to = subtract_or_zero(axis->in_ns ? batch->time_ns : batch->tick + batch->span,
				       axis->start);

	return (struct stretch){
		subtract_or_zero(to, axis->in_ns ? batch->snapshot->interval_ns : batch->span), to
	};
}

static inline uint64_t stretch_middle(struct stretch stretch)
{
	return stretch.from + (stretch.to - stretch.from) / 2;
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
static inline struct stretch axis_columns(const struct axis *axis, struct stretch stretch)
{
	uint64_t half = axis->length / axis->columns / 2;
	size_t middle = axis_column(axis, stretch_middle(stretch));
	size_t first = axis_column(axis, stretch.from + half),
	       last = axis_column(axis, subtract_or_zero(stretch.to, half + 1));

	return (struct stretch){ MIN(first, middle), MAX(last, middle) };
}

#endif

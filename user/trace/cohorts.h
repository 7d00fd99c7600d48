/*
 * How many pages have been idle for each of some ages, and how many of those are touched again.
 *
 * A *cohort* is the pages whose last use was in one snapshot. Its *rank* is the number of the ages
 * that it has reached. So a snapshot costs by its own pages, however many others grow older.
 */
#ifndef TRACE_COHORTS_H
#define TRACE_COHORTS_H

#include "trace/sample.h"
#include "trace/stream.h"

#define IDLE_AGES_MAX 16
/* That of the first cohort, which has every page that is older than the others. It counts none. */
#define RANK_OF_OLDEST (IDLE_AGES_MAX + 1)

/* A page's *state* is the snapshot of its last use, from 1, above these bits. It is never 0. */
enum {
	STATE_FILE = 1,
	STATE_AWAY = 2, /* it is not resident */
	STATE_FLAGS = STATE_FILE | STATE_AWAY,
	STATE_SET = 4, /* always, since a map takes 0 for no entry */
	STATE_SHIFT = 3,
};

/* What would happen at one age. Arrays of two have anonymous and shared memory, then files. */
struct idle_totals {
	uint64_t judged_ns;	      /* the sums are over this time */
	double idle_page_ns[2];	      /* resident pages of that age, times how long */
	double working_page_ns;	      /* the younger ones, likewise */
	uint64_t refaults[2];	      /* touches of pages of that age */
	uint64_t parts[SAMPLE_PARTS]; /* the same in a sample, by disjoint part */
	uint64_t last_pages[2]; /* of that age after the latest snapshot, once it is reached */
};

struct cohort {
	uint64_t time_ns; /* when its snapshot ended */
	uint32_t rank;
	uint32_t pages[STATE_FLAGS + 1]; /* by their flags */
};

/* Set the first two members of a zeroed structure. */
struct cohorts {
	const uint64_t *ages_ns; /* ascending */
	size_t age_count;

	struct idle_totals totals[IDLE_AGES_MAX];
	size_t reached;		   /* the ages that the time since `start_ns` has reached */
	uint64_t start_ns;	   /* of the trace, or the end of its last gap */
	uint64_t last_resident[2]; /* pages, less the unclearable ones */
	bool is_start;		   /* this snapshot is the first since `start_ns` */

	VEC(struct cohort) list;
	uint64_t base, now;  /* the snapshots of the list's first and last cohort */
	uint64_t next_index; /* the one that the trace should give its next snapshot */
	uint64_t youngest_at[IDLE_AGES_MAX]; /* the last snapshot whose cohort has each age */
	uint64_t pages[RANK_OF_OLDEST + 1][STATE_FLAGS + 1]; /* by rank, and flags */
	/* In this snapshot, by the rank that the page had. */
	uint32_t touches[RANK_OF_OLDEST + 1][STATE_FLAGS + 1];
	uint32_t part_touches[RANK_OF_OLDEST + 1][SAMPLE_PARTS];
};

int cohorts_begin_snapshot(struct cohorts *cohorts, const struct trace_header *header,
			   const struct pagetrail_batch *batch);
/* Says that so many of this snapshot's touches of the oldest pages were of new ones instead. */
void cohorts_take_as_new(struct cohorts *cohorts, uint32_t pages);
/* `resident` counts all pages, also those that are in no cohort for being older than the trace. */
void cohorts_end_snapshot(struct cohorts *cohorts, const struct trace_header *header,
			  const struct pagetrail_batch *batch, const uint64_t resident[2]);
void cohorts_free(struct cohorts *cohorts);

static inline uint64_t state_new(uint64_t snapshot, uint64_t flags)
{
	return snapshot << STATE_SHIFT | STATE_SET | (flags & STATE_FLAGS);
}

static inline struct cohort *cohort_of(const struct cohorts *cohorts, uint64_t state)
{
	return &cohorts->list.v[MAX(state >> STATE_SHIFT, cohorts->base) - cohorts->base];
}

/* How many of the ages a page has reached. */
static inline size_t cohorts_rank(const struct cohorts *cohorts, uint64_t state)
{
	return MIN(cohort_of(cohorts, state)->rank, cohorts->reached);
}

static inline void cohorts_count(struct cohorts *cohorts, uint64_t state, int change)
{
	struct cohort *cohort = cohort_of(cohorts, state);

	cohort->pages[state & STATE_FLAGS] += change;
	cohorts->pages[cohort->rank][state & STATE_FLAGS] += change;
}

/* Returns the page's new state. Until the snapshot ends, the page may only be counted out. */
static inline uint64_t cohorts_touch(struct cohorts *cohorts, uint64_t state)
{
	struct cohort *cohort = cohort_of(cohorts, state);

	cohort->pages[state & STATE_FLAGS]--;
	cohorts->touches[cohort->rank][state & STATE_FLAGS]++;
	return state_new(cohorts->now, state);
}

#endif

/*
 * How long each page of a recording has been idle: since the end of the last snapshot that touched
 * it, or else since it became resident, or since the trace began.
 *
 * holdings.c knows which page is which, and says what happens to each. A private page is known by
 * its key, and a shared one by the index of its group. Those calls accept NULL, and do nothing.
 */
#ifndef TRACE_IDLE_H
#define TRACE_IDLE_H

#include "trace/cohorts.h"

/* Set the ages of `cohorts` in a zeroed structure. */
struct idle {
	struct cohorts cohorts;
	/* By key. A resident page that is as old as the trace has no entry. */
	struct map private_states;
	struct u64s group_states;
	bool is_sample;
	uint64_t was_resident; /* pages, in the previous snapshot of a trace without extents */
};

int idle_begin_snapshot(struct idle *idle, const struct trace_header *header,
			const struct pagetrail_batch *batch);
/* These take runs of private pages. */
int idle_add(struct idle *idle, uint64_t first_key, uint64_t count, bool is_swapped);
int idle_set_swapped(struct idle *idle, uint64_t first_key, uint64_t count, bool is_swapped);
void idle_remove(struct idle *idle, uint64_t first_key, uint64_t count);
/* A new group is not resident. */
int idle_add_group(struct idle *idle, uint32_t group, enum pagetrail_kind kind);
void idle_set_group_resident(struct idle *idle, uint32_t group, bool is_resident);
void idle_remove_group(struct idle *idle, uint32_t group);
/* A fork makes a group of a private page, which keeps its age. The key is then removed. */
void idle_pass_to_group(struct idle *idle, uint64_t key, uint32_t group);
/* The last holder of a group gets the page back. The key has been added. */
int idle_pass_to_key(struct idle *idle, uint32_t group, uint64_t key);
/* `groups` has for each reference its group's index plus one in the low 31 bits, or 0. */
int idle_touch(struct idle *idle, const struct pagetrail_batch *batch, const uint32_t *groups);
void idle_end_snapshot(struct idle *idle, const struct trace_header *header,
		       const struct pagetrail_batch *batch,
		       const uint64_t resident[PAGETRAIL_KINDS]);

/* All of the above in one, for a trace that does not say which pages are resident. */
int idle_follow_touches(struct idle *idle, const struct trace_header *header,
			const struct pagetrail_batch *batch);

/* How many of the ages a page has reached. */
size_t idle_rank_of_key(const struct idle *idle, uint64_t key);
size_t idle_rank_of_group(const struct idle *idle, uint32_t group);
void idle_free(struct idle *idle);

#endif

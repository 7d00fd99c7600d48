/*
 * A *group* is a page that several keys can reach: a page of a file or of shared memory, or an
 * anonymous page with a share number. It is freed when the last key lets go of it.
 */
#ifndef TRACE_PAGE_GROUPS_H
#define TRACE_PAGE_GROUPS_H

#include "trace/idle.h"
#include "trace/page_names.h"

#define GROUPS_MAX (SNAPSHOT_PAGES_MAX / 8)

struct group {
	uint64_t id; /* see page_ids.h */
	uint64_t name;
	uint32_t holders;	   /* keys, and one more if it is pinned */
	uint32_t resident_holders; /* those for which it is not swapped out */
	uint8_t kind;
	bool has_name;
	bool is_claimed; /* `name` is the least key so far of the snapshot that will name it */
	bool is_touched; /* in this snapshot, though nothing holds it */
	bool is_listed_unheld;
	bool is_pinned; /* shared memory stays while mapped, even with no page-table entry */
};

/* Start from zeros. A group keeps its index in `v` until it is freed. */
struct page_groups {
	VEC_MEMBERS(struct group);
	struct map index;   /* id -> index plus one */
	struct u32s spare;  /* indexes that are free */
	struct u32s unheld; /* indexes of groups that have had no holder, and may be freed */
	struct extent_list shared_memory;   /* the ids of all that is mapped */
	uint64_t resident[PAGETRAIL_KINDS]; /* pages */
	struct idle *idle;		    /* borrowed; NULL unless ages are kept */
};

/* Returns the group's index, or an error. A new one has no holder, unless it is pinned. */
int groups_find(struct page_groups *groups, uint64_t id, uint64_t flags);
/* `change` is 1 or -1, and `flags` are those of the holder's extent. */
void groups_count_holder(struct page_groups *groups, struct group *group, uint64_t flags,
			 int change);
/* If nothing holds the group, makes groups_free_unheld() look at it. */
int groups_list_unheld(struct page_groups *groups, uint32_t index);
/* Unpins the shared memory that the batch's processes no longer map. */
int groups_follow_shared_memory(struct page_groups *groups, const struct pagetrail_batch *batch);
/* A group that nothing holds is freed before this snapshot, or if it is in it, before the next. */
int groups_free_unheld(struct page_groups *groups, struct page_names *names);
void groups_free(struct page_groups *groups);
int fail_too_many_groups(void);

#endif

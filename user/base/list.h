/* A recency list of small integers, linked by index. Item 0 is the list's own head. */
#ifndef BASE_LIST_H
#define BASE_LIST_H

#include "base/vec.h"

struct link {
	uint32_t older, newer;
};

/* Extend it to one more than the largest item. */
struct list {
	VEC_MEMBERS(struct link);
};

/* Returns 0 if the list is empty. */
static inline uint32_t list_oldest(const struct list *list)
{
	return list->v[0].newer;
}

static inline void list_remove(struct list *list, uint32_t item)
{
	struct link link = list->v[item];

	list->v[link.older].newer = link.newer;
	list->v[link.newer].older = link.older;
}

static inline void list_add_newest(struct list *list, uint32_t item)
{
	uint32_t newest = list->v[0].older;

	list->v[item] = (struct link){ .older = newest };
	list->v[newest].newer = item;
	list->v[0].older = item;
}

#endif

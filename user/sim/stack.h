/*
 * The LRU stack: the depth of a page, or the page at a depth, in O(log pages).
 *
 * Every reference takes the next position on a line, and leaves a hole at the
 * page's previous one. A page's depth is the positions from its own to the end,
 * less the holes among them, which a 16-way tree of counts adds up.
 */
#ifndef SIM_STACK_H
#define SIM_STACK_H

#include "base/vec.h"

#define STACK_FANOUT 16
#define STACK_LEVELS_MAX 7

/* holes[i] counts those in the children after child i. */
struct stack_node {
	uint32_t holes[STACK_FANOUT];
};

/* A zeroed stack is empty. Pages are numbered from 1, and depths too. */
struct lru_stack {
	struct u32s position;		      /* by page; 0 before its first reference */
	struct u32s page;		      /* by position */
	struct u64s holes;		      /* a bit for each position */
	VEC(struct stack_node) nodes;	      /* the tree, from its lowest level up */
	size_t level_start[STACK_LEVELS_MAX]; /* indexes in `nodes` */
	unsigned levels;
	bool use_vectors;
	uint32_t next;	/* the position that the next reference takes */
	uint32_t depth; /* the pages in the stack */
};

/* References each page in turn, and stores its depth, or 0 for a first reference. */
int stack_touch(struct lru_stack *stack, const uint32_t *ids, size_t count, uint32_t highest_id,
		uint32_t *depths);
/* Makes two pages change places. If `id` has not been referenced, `other` leaves the stack. */
void stack_exchange(struct lru_stack *stack, uint32_t id, uint32_t other);
uint32_t stack_page_at(const struct lru_stack *stack, uint32_t depth);
uint32_t stack_depth_of(const struct lru_stack *stack, uint32_t id);
void stack_free(struct lru_stack *stack);

#endif

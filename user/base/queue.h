/*
 * A first-in, first-out queue of small integers. A zeroed one is empty; free(queue.v) releases it.
 */
#ifndef BASE_QUEUE_H
#define BASE_QUEUE_H

#include "base/vec.h"

struct queue {
	VEC_MEMBERS(uint32_t);
	size_t front;
};

static inline int queue_push(struct queue *queue, uint32_t item)
{
	if (unlikely(queue->n == queue->capacity) && queue->front > queue->n / 2) {
		queue->n -= queue->front;
		memmove(queue->v, queue->v + queue->front, queue->n * sizeof(*queue->v));
		queue->front = 0;
	}
	return vec_push(queue, item);
}

/* There must be one. */
static inline uint32_t queue_pop(struct queue *queue)
{
	return queue->v[queue->front++];
}

#endif

/*
 * The LRU order of small integers, from 1. Touches go into a log and each item
 * remembers its last position, so a touch is two stores. The oldest item is the
 * first entry of the log that is still some item's last.
 */
#ifndef BASE_RECENCY_H
#define BASE_RECENCY_H

#include "base/vec.h"

/* A zeroed one is empty. */
struct recency {
	struct u32s last; /* by item; 0 if absent, and larger if more recent */
	struct u32s log;
	uint32_t tail, head;
	uint32_t count; /* of items present; the user keeps it */
};

int recency_grow(struct recency *recency, uint32_t highest, size_t touches);
void recency_free(struct recency *recency);

/* Makes room for that many touches of items up to `highest`. Positions may change. */
static inline int recency_reserve(struct recency *recency, uint32_t highest, size_t touches)
{
	if (likely(highest < recency->last.n && recency->head + touches <= recency->log.n))
		return 0;
	return recency_grow(recency, highest, touches);
}

static inline void recency_touch(struct recency *recency, uint32_t item)
{
	recency->log.v[recency->head] = item;
	recency->last.v[item] = recency->head++;
}

/* The item must be present. */
static inline void recency_remove(struct recency *recency, uint32_t item)
{
	recency->last.v[item] = 0;
	recency->count--;
}

/* There must be one. */
static inline uint32_t recency_oldest(struct recency *recency)
{
	const uint32_t *log = recency->log.v, *last = recency->last.v;
	uint32_t tail = recency->tail;

	while (last[log[tail]] != tail)
		tail++;
	recency->tail = tail;
	return log[tail];
}

/* An item that may be among the next few oldest, to prefetch for; possibly 0. */
static inline uint32_t recency_ahead(const struct recency *recency, uint32_t distance)
{
	return recency->tail + distance < recency->head ? recency->log.v[recency->tail + distance]
							: 0;
}

#endif

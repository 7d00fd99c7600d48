#include "base/recency.h"

#define LOG_MIN 131072
#define LOG_SLACK 4

/* Moves the items to the start of the log, searching from the end where they are dense. */
static void squeeze(struct recency *recency)
{
	uint32_t *log = recency->log.v, *last = recency->last.v, kept = recency->head;

	for (uint32_t at = recency->head; recency->head - kept < recency->count;) {
		uint32_t item = log[--at];

		log[kept - 1] = item;
		kept -= last[item] == at;
	}
	memmove(log + 1, log + kept, recency->count * sizeof(*log));
	for (uint32_t at = 1; at <= recency->count; at++)
		last[log[at]] = at;
	recency->tail = 1;
	recency->head = recency->count + 1;
}

int recency_grow(struct recency *recency, uint32_t highest, size_t touches)
{
	TRY(vec_extend(&recency->last, highest + 1));
	TRY(vec_extend(&recency->log, 1));
	if (recency->head && recency->head + touches <= recency->log.n)
		return 0;
	squeeze(recency);
	return vec_extend(&recency->log, LOG_MIN + LOG_SLACK * (size_t)recency->count + touches);
}

void recency_free(struct recency *recency)
{
	free(recency->last.v);
	free(recency->log.v);
}

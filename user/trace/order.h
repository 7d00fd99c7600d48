/*
 * Scan orders: how a snapshot's set becomes a sequence. Each is a total order
 * on keys, so that any subset of a snapshot comes out in a consistent order.
 */
#ifndef TRACE_ORDER_H
#define TRACE_ORDER_H

#include "trace/pageset.h"

enum order {
	ORDER_EXPLICIT, /* the sequence itself is stored */
	ORDER_STRIDE,	/* Smith's Method 2* */
	ORDER_LINEAR,	/* Method 2 */
	ORDER_RANDOM,
};

const char *order_name(enum order order);
bool order_from_name(const char *name, enum order *order);
/* Replaces `keys` with the set in scan order. */
int order_scan(enum order order, uint64_t seed, uint64_t snapshot, const struct pageset *set,
	       struct u64s *keys);

#endif

/*
 * One limit of size and age for the recordings of many cgroups, which have a directory each under
 * one root. The oldest segments go first, whichever cgroup they are of, even one that has gone.
 * Only directories that are marked and named as a cgroup's are touched.
 */
#ifndef STORE_RETENTION_H
#define STORE_RETENTION_H

#include "base/base.h"

/* Set the first three members of a zeroed structure. With no root, or no limit, it does nothing. */
struct retention {
	const char *root;
	uint64_t most_bytes, most_age_ns; /* 0 for no limit */

	uint64_t written_bytes; /* since it was last applied; the caller adds to it */
	uint64_t room_bytes;	/* that may be written before it is due again */
	uint64_t due_ns;
};

/* On the monotonic clock. */
uint64_t retention_due_ns(const struct retention *retention);
int retention_apply(struct retention *retention);

/*
 * The most that a recording of `held_bytes` may take, so as not to fill its file system. Where
 * others use most of that, deleting our own history would not help for long, and there is no limit.
 */
uint64_t disk_allowance(const char *directory, uint64_t held_bytes, size_t segments);

#endif

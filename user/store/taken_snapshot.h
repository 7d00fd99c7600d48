/* A snapshot on its way from the recorder to the files. */
#ifndef STORE_TAKEN_SNAPSHOT_H
#define STORE_TAKEN_SNAPSHOT_H

#include "trace/holdings.h"

struct taken_snapshot {
	struct held_batch batch;
	struct pageset pages;
	size_t space_bytes; /* of the versions of address spaces that it is the first to hold */
	/* the same with each page counted once, if an archive needs that */
	struct taken_snapshot *once;
};

/* Makes taken->once, with its pages only if `needs_pages`. */
int taken_snapshot_count_once(struct taken_snapshot *taken, struct holdings *holdings,
			      bool needs_pages);
size_t taken_snapshot_bytes(const struct taken_snapshot *taken);
void taken_snapshot_free(struct taken_snapshot *taken);

#endif

/* A snapshot on its way from the recorder to the files. */
#ifndef STORE_CAPTURE_H
#define STORE_CAPTURE_H

#include "trace/holdings.h"

struct capture {
	struct held_batch batch;
	struct pageset pages;
	size_t space_bytes;   /* of the versions of address spaces that it is the first to hold */
	struct capture *once; /* the same with each page counted once, if an archive needs that */
};

/* Makes capture->once, with its pages only if `needs_pages`. */
int capture_count_once(struct capture *capture, struct holdings *holdings, bool needs_pages);
size_t capture_bytes(const struct capture *capture);
void capture_free(struct capture *capture);

#endif

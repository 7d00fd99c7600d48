/* A snapshot on its way from the harvest to the disk. */
#ifndef STORE_CAPTURE_H
#define STORE_CAPTURE_H

#include "trace/stream.h"

struct capture {
	struct held_batch batch;
	struct pageset pages;
};

static inline void capture_free(struct capture *capture)
{
	held_batch_free(&capture->batch);
	free(capture->pages.v);
	*capture = (struct capture){ 0 };
}

#endif

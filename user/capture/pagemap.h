/* /proc/PID/pagemap, for what the accessed bits do not say of a page. */
#ifndef CAPTURE_PAGEMAP_H
#define CAPTURE_PAGEMAP_H

#include "trace/pageset.h"

#define PAGEMAP_FRAME ((UINT64_C(1) << 55) - 1) /* 0 without CAP_SYS_ADMIN */
#define PAGEMAP_EXCLUSIVE (UINT64_C(1) << 56)
#define PAGEMAP_FILE (UINT64_C(1) << 61) /* or shared memory */
#define PAGEMAP_SWAPPED (UINT64_C(1) << 62)
#define PAGEMAP_PRESENT (UINT64_C(1) << 63)

/* The most entries in one read, which holds the mmap lock for reading. */
#define PAGEMAP_CHUNK_WORDS 16
#define PAGEMAP_CHUNK (PAGEMAP_CHUNK_WORDS * 64)

/* Words of a set that lie close enough together for one read. Start from { .set = set }. */
struct pagemap_chunk {
	const struct pageset *set;
	size_t first_word, end_word;
	uint64_t first, count; /* pages, from the first member to the last */
};

bool pagemap_next_chunk(struct pagemap_chunk *chunk);
/* The entries of a process that has gone are 0. */
int pagemap_read(int pagemap, const struct pagemap_chunk *chunk, uint64_t *entries);
/* Replaces `found` with the pages whose entry, under the mask, has the value. */
int pagemap_select(int pagemap, const struct pageset *pages, uint64_t mask, uint64_t value,
		   struct pageset *found);

#endif

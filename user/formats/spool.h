/* A long array of bytes: in memory up to a budget, and in a scratch file beyond it. */
#ifndef FORMATS_SPOOL_H
#define FORMATS_SPOOL_H

#include "base/vec.h"

/* Set the budget in a zeroed structure. */
struct spool {
	uint64_t budget, size;
	struct u8s memory;
	bool spilled;
	int fd;
};

/* `offset` may be the size, to append. */
int spool_write(struct spool *spool, uint64_t offset, const void *bytes, size_t count);
int spool_read(const struct spool *spool, uint64_t offset, void *bytes, size_t count);
void spool_free(struct spool *spool);

#endif

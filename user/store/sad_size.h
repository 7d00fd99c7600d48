/*
 * Choosing K for --sad auto. SAD drops a reference only if K covers three snapshots, so K follows
 * the number of pages in three consecutive ones, a *run*.
 */
#ifndef STORE_SAD_SIZE_H
#define STORE_SAD_SIZE_H

#include "trace/pageset.h"

#define SAD_RUNS 10
/*
 * A recording is exact only from its largest K up, so K falls only once this many segments agree.
 */
#define SAD_SEGMENTS 8

/* Zero it to start. Sizes are pages of the whole memory. */
struct sad_size {
	struct pageset last, last_two, last_three; /* the unions of that many snapshots */
	uint64_t runs[SAD_RUNS];		   /* the latest, as a ring */
	uint64_t snapshots;
	/* the largest lasting run of each segment; this one's first */
	uint64_t needs[SAD_SEGMENTS];
};

int sad_size_add(struct sad_size *size, const struct pageset *pages, uint64_t sample);
/* The K for a segment that starts now. */
uint64_t sad_size_choose(struct sad_size *size, uint64_t sample);
/* Whether most of the latest runs are too large for that K to drop anything. */
bool sad_size_has_outgrown(const struct sad_size *size, uint64_t k);
void sad_size_free(struct sad_size *size);

#endif

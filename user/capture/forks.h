/*
 * Which anonymous pages a fork has left shared. They are at one address in all
 * of a family, and have one frame; frames are compared only within one pass.
 */
#ifndef CAPTURE_FORKS_H
#define CAPTURE_FORKS_H

#include "capture/residency.h"

/* A process that comes from the same exec as the others of its family. */
struct relative {
	struct residency *residency; /* settled */
	int pagemap;
	bool is_new; /* since the last snapshot */
};

struct family {
	VEC_MEMBERS(struct relative);
};

/* Numbers the pages that the new members share. Numbers up to *used are taken. */
int forks_find_shares(const struct family *family, uint64_t *used);

#endif

/* The sampled pages of one address space, wherever it has a table for them. */
#ifndef CAPTURE_WATCHED_H
#define CAPTURE_WATCHED_H

#include "trace/sample.h"

/* Zero it to start. */
struct watched {
	struct pageset pages;
	/* What they were listed from. */
	struct sample_rule rule;
	const struct pagetrail_space *space; /* held */
	struct pageset tables;
};

/* Lists the pages again, if any of the three has changed. */
int watched_update(struct watched *watched, struct sample_rule rule,
		   const struct pagetrail_space *space, const struct pageset *tables);
void watched_free(struct watched *watched);

#endif

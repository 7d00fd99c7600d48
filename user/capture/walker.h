/* The eBPF page-table reader, from user space. */
#ifndef CAPTURE_WALKER_H
#define CAPTURE_WALKER_H

#include "capture/backend.h"

/* All of user space, with five levels of tables. */
#define WALK_EVERYTHING (UINT64_C(1) << 56)

/* What the tables show. Sets hold page numbers. */
struct reading {
	struct harvest found;
	struct pageset read_only, special; /* of the accessed pages */
	uint64_t entries;		   /* resident, counting a huge page once */
};

struct walker;

int walker_open(struct walker **walker);
void walker_close(struct walker *walker);
/* Adds the tables that cover [start, end), which must lie above all that the reading has. */
int walker_read(struct walker *walker, int pagemap, uint64_t start, uint64_t end,
		struct reading *reading);

/* Ascending ranges to read, joined where they are close. Set the first three members. */
struct walk_plan {
	struct walker *walker;
	int pagemap;
	struct reading *reading;
	uint64_t start, end;
};

int walk_plan_add(struct walk_plan *plan, uint64_t start, uint64_t end);
int walk_plan_finish(struct walk_plan *plan);

void reading_clear(struct reading *reading);
void reading_free(struct reading *reading);

#endif

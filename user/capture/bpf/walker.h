/* The eBPF page-table reader, from user space. */
#ifndef CAPTURE_BPF_WALKER_H
#define CAPTURE_BPF_WALKER_H

#include "capture/backend.h"

struct walker;

int walker_open(struct walker **walker);
void walker_close(struct walker *walker);
/*
 * Adds the scope's pages to a reading of lower ones. It stops at the table that
 * brings about `limit` set bits, and advances scope->first as far as it got.
 */
int walker_read_some(struct walker *walker, int pagemap, struct scope *scope, uint64_t limit,
		     struct reading *reading);
/* Adds all of the tables that cover the pages [first, end), less any that the reading has. */
int walker_read(struct walker *walker, int pagemap, uint64_t first, uint64_t end,
		struct reading *reading);
int walker_survey(struct walker *walker, int pagemap, struct pageset *tables);

#endif

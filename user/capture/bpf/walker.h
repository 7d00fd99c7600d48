/* The eBPF page-table reader, from user space. */
#ifndef CAPTURE_BPF_WALKER_H
#define CAPTURE_BPF_WALKER_H

#include "capture/backend.h"

struct walker;

/* A page-table entry. A huge one is given by its first page and frame. */
struct page_entry {
	uint64_t page, frame;
	bool is_huge, is_writable, is_accessed;
};

struct page_entries {
	VEC_MEMBERS(struct page_entry);
};

static inline uint64_t entry_pages(const struct page_entry *entry)
{
	return entry->is_huge ? TABLE_PAGES : 1;
}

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
/* Replaces `entries` with those of `pages` that are accessed and not special, in order. */
int walker_read_entries(struct walker *walker, int pagemap, const struct pageset *pages,
			struct page_entries *entries);
/* The same for those that are resident, whether accessed or not. */
int walker_read_resident_entries(struct walker *walker, int pagemap, const struct pageset *pages,
				 struct page_entries *entries);
int walker_survey(struct walker *walker, int pagemap, struct pageset *tables);

#endif

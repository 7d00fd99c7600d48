/* What a look at some page tables found. */
#ifndef CAPTURE_READING_H
#define CAPTURE_READING_H

#include "pagetrail.h"
#include "trace/pageset.h"

/* The pages that one leaf table maps, and the words of a bitmap of them. */
#define TABLE_PAGES PAGETRAIL_HUGE_PAGES
#define TABLE_BITMAP_WORDS (TABLE_PAGES / 64)

/* Sets hold page numbers. Zero it to start. */
struct reading {
	struct pageset accessed;
	struct pageset huge; /* the accessed huge pages, in units of TABLE_PAGES */
	uint64_t resident_pages;
	struct pageset resident; /* see reads_resident */
	/* Only eBPF fills these. */
	struct pageset read_only, special; /* of the accessed pages */
	uint64_t entries;		   /* resident, counting a huge page once */
};

/* Additions must ascend. These two add to any set, by a table's address in pages. */
int table_add_bits(struct pageset *set, uint64_t first_page, const unsigned long long *bits);
/* A gigantic page can reach back over an earlier addition. */
int table_add_huge(struct pageset *set, uint64_t first_page, uint64_t pages);
/* Adds an accessed huge page: all of it, or with `sample` just the pages in that. */
int reading_add_huge(struct reading *reading, uint64_t page, uint64_t huge_pages,
		     const struct pageset *sample);
/* Adds the accessed pages of a later reading. */
int reading_merge(struct reading *into, const struct reading *later);
/* How many accessed bits stand for `pages`, of which those in `huge` share theirs. */
uint64_t count_bits(const struct pageset *pages, const struct pageset *huge);
void reading_clear(struct reading *reading);
void reading_free(struct reading *reading);

#endif

/* Finds the binaries that the pages of a page index lie in. */
#ifndef REPORT_PAGE_BINARIES_H
#define REPORT_PAGE_BINARIES_H

#include "report/page_index.h"

/* Adds the parts of binaries that `space` maps and `before`, which may be NULL, did not. */
int note_binaries(struct page_index *page_index, const struct pagetrail_space *space,
		  const struct pagetrail_space *before);
/* Sets the binary of a page of this mapping. */
int assign_binary(struct page_index *page_index, const struct pagetrail_space *space,
		  const struct pagetrail_mapping *mapping, struct indexed_page *page);

#endif

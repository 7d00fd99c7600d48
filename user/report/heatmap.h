/* Address against time, in a fixed number of cells. Each area is a band of rows. */
#ifndef REPORT_HEATMAP_H
#define REPORT_HEATMAP_H

#include "report/axis.h"
#include "report/page_index.h"

struct heat_row {
	uint64_t first, last; /* page numbers */
	uint64_t pages;	      /* of the sample */
};

struct band {
	const struct area *area; /* NULL for the one that gathers the smallest */
	uint64_t pages;		 /* that were touched, of the sample */
	size_t first_row, rows;
	uint64_t pages_per_row; /* of address space; 0 if the rows hold touched pages only */
	uint64_t placed;	/* pages that have been given a row so far */
};

/* Set the first members of a zeroed structure. */
struct heatmap {
	const struct page_index *page_index;
	const struct axis *axis;
	bool first_touches_only;

	VEC(struct band) bands;
	VEC(struct heat_row) rows;
	struct u32s row_of;	       /* by place in the page index, from 1 */
	struct u64s cells;	       /* touches, by column and then row */
	uint64_t weights[COLUMNS_MAX]; /* the snapshots in each column */
};

int heatmap_start(struct heatmap *heatmap);
void heatmap_add(struct heatmap *heatmap, const struct pagetrail_batch *batch,
		 const struct u32s *places);
json_t *heatmap_describe(const struct heatmap *heatmap);
void heatmap_free(struct heatmap *heatmap);

/*
 * A cell is one character: HEAT_NONE, or one of the HEAT_LEVELS after it, which
 * rise geometrically to a share of 1. HEAT_GAP is a time without snapshots.
 */
#define HEAT_GAP '>'
#define HEAT_NONE '?'
#define HEAT_LEVELS 27
#define HEAT_DECADES 3

/* A mapping that is always shown, however small. */
static inline bool is_always_shown(const char *name)
{
	return !strcmp(name, "[heap]") || !strcmp(name, "[stack]");
}

/* Page numbers as addresses, in hexadecimal; JavaScript's numbers would round them. */
json_t *json_address(const struct page_index *page_index, uint64_t page);

#endif

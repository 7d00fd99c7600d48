/* The words that people put at the head of a column. */
#ifndef FORMATS_HEADINGS_H
#define FORMATS_HEADINGS_H

#include "formats/table.h"

/* The headings of a column of page numbers, as is_one_of() takes them. */
#define PAGE_HEADINGS "page vpn pfn "

/* A header row that says what a table holds. */
struct headings {
	struct column_choice choice; /* its spans point into the input */
	char columns[256];	     /* the same, as --columns takes it */
	bool rules_out_label;	     /* its rows are not a label or a count and a byte address */
};

/* Whether the text is only a heading such as "address" or "Virtual address". */
bool is_address_heading(struct span text);
/* How many of the line's cells are usual headings. */
size_t count_usual_headings(struct span line, char delimiter);
/* Looks for a header row of several cells, one of which heads pages or addresses. */
bool headings_find(const struct input *input, struct headings *headings);

#endif

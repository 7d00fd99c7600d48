/* Delimited text: which columns are wanted, where they lie, and reading a row. */
#ifndef FORMATS_TABLE_H
#define FORMATS_TABLE_H

#include "formats/format.h"

/* A comma comes late because it also occurs within numbers, and blanks last for the same reason. */
#define DELIMITERS "\t;|, "

#define SURPLUS_CELLS                                                                        \
	"it has more cells than the header row; take the thousands separators out of its "   \
	"numbers, put quotes round a cell that holds the delimiter, or give every column a " \
	"heading"

/* What --columns asks for. The spans point into its text. */
struct column_choice {
	unsigned position[COLUMNS];   /* from 1; 0 if it is absent, or goes by its heading */
	struct span heading[COLUMNS]; /* empty if it is absent, or goes by its position */
	bool counts_pages;	      /* the address is a page number */
	uint64_t time_unit_ns;	      /* 0 if it does not say */
};

/* Reads "address=5,time=when,op". */
int columns_parse(const char *text, struct column_choice *choice);
/*
 * Sets the layout's delimiter, positions and header line from what is buffered.
 * It adds to the choice the headings of the columns that went by position.
 */
int columns_locate(const struct input *input, struct column_choice *choice, struct layout *layout);
/* The same for our own CSV. Returns false if its header row is not there. */
bool csv_locate(const struct input *input, struct layout *layout);

/* Sets the position of each column whose heading is in the line. Returns how many are. */
unsigned table_match_headings(struct span line, const struct column_choice *choice,
			      struct layout *layout);
bool table_parse(struct span line, const struct layout *layout, struct row *row);

#endif

/* Telling a file that was cut off within an address from one that only lacks its last newline. */
#ifndef FORMATS_ENDING_H
#define FORMATS_ENDING_H

#include "formats/lines.h"

/* Only the addresses this near to the end need to be added. */
#define ENDING_BYTES 2048
#define ENDING_ADDRESSES 64
#define LEADING_DIGITS 3

/* The latest addresses, as they were written. It starts zeroed. */
struct ending {
	struct written {
		size_t digits;
		char leading[LEADING_DIGITS];
	} ring[ENDING_ADDRESSES];
	size_t count; /* of all that were added */
};

/* The text starts with an address. */
void ending_add(struct ending *ending, struct span text);
/* Adds the last few of some whole lines, each of which is an address. */
void ending_add_lines(struct ending *ending, struct span lines);
/* Whether the text is only an address, which is shorter than all the latest and starts like one. */
bool ending_is_cut(const struct ending *ending, struct span text);

#endif

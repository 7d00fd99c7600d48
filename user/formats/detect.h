/*
 * Settling how a text file is read. An option decides; failing that, the evidence at the file's
 * start does, with a warning wherever another reading would give another result.
 */
#ifndef FORMATS_DETECT_H
#define FORMATS_DETECT_H

#include "formats/table.h"

/* The text's start, and what the user has said of it. */
struct detection {
	const struct input *input;
	const char *name; /* for warnings */
	const struct pagetrail_options *options;
	struct column_choice choice; /* from --columns, or from the headings */
};

/* With no format in the layout, it detects one. It consumes nothing. */
int detect_layout(struct detection *detection, struct layout *layout);

/* The rest is in guess.c. */

/* The base that lines of only digits favour, or 0. */
int find_favoured_base(const struct input *input, const struct layout *layout, unsigned *base);
int settle_base(const struct detection *detection, struct layout *layout);
int settle_units(const struct detection *detection, struct layout *layout);

#endif

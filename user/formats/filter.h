/* Undoing compression and text encodings. Each function wraps *input, which the caller keeps. */
#ifndef FORMATS_FILTER_H
#define FORMATS_FILTER_H

#include "trace/input.h"

/* Returns 1 if the buffered bytes start a compressed stream, and otherwise 0. */
int filter_decompress(struct input **input);
/* Turns UTF-16 and UTF-32 into UTF-8, and drops a byte-order mark. */
int filter_to_utf8(struct input **input);

#endif

/* The cells of a table, and numbers as spreadsheets write them. */
#ifndef FORMATS_CELLS_H
#define FORMATS_CELLS_H

#include "formats/lines.h"

/*
 * Returns the next cell without its quotes and padding. line->at is NULL after
 * the last. The delimiter ' ' stands for any run of spaces and tabs.
 */
struct span take_cell(struct span *line, char delimiter);
size_t count_cells(struct span line, char delimiter);
/* The same, without the empty cells or the comment at the end. */
size_t count_filled_cells(struct span line, char delimiter);
/* Whether some cell is a decimal number, as none in a header row is. */
bool has_number_cell(struct span line, char delimiter);
/* Ignores case, and takes a space, '-' and '_' for the same: "Time Ns" is time_ns. */
bool is_named(struct span cell, struct span name);

/* A decimal number, perhaps with its thousands grouped, an empty fraction or an exponent. */
bool parse_whole(struct span cell, uint64_t *value);
/* A number that may have a fraction, times `scale`. What is left below 1 is dropped. */
bool parse_scaled(struct span cell, char delimiter, uint64_t scale, uint64_t *value);

#endif

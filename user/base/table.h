/* Aligned columns of text. */
#ifndef BASE_TABLE_H
#define BASE_TABLE_H

#include "base/vec.h"

#include <stdio.h>

#define TABLE_COLUMNS_MAX 16

struct table {
	/* A letter for each column: l or r for its alignment; L or R if it may be dropped to fit; n
	 * for a name that may be shortened. */
	const char *layout;
	VEC(char *) cells;
	int error; /* from adding a cell */
};

/* Cells fill the rows from left to right. A column that is empty below its heading is left out. */
PRINTF(2, 3) void table_cell(struct table *table, const char *format, ...);
#define table_cell_if(table, condition, ...) \
	((condition) ? table_cell(table, __VA_ARGS__) : table_cell(table, "%s", ""))
/* Adds a cell for each part of a text with tabs between them. */
void table_row(struct table *table, const char *cells);
/* Writes within `width`, if that is not 0, and frees the cells. */
int table_write(FILE *out, struct table *table, const char *indent, unsigned width);

#endif

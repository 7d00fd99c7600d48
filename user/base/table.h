/* Aligned columns of text. Each cell names its column, so a heading stands beside its value. */
#ifndef BASE_TABLE_H
#define BASE_TABLE_H

#include "base/vec.h"

#include <stdio.h>

struct table_column {
	const char *heading; /* borrowed until the table is written */
	bool aligns_right;
	bool may_drop;	  /* to fit a narrow terminal */
	bool may_shorten; /* likewise */
	size_t width;	  /* in characters, once the table is written; 0 leaves the column out */
};

#define LEFT(heading) ((struct table_column){ heading })
#define RIGHT(heading) ((struct table_column){ heading, .aligns_right = true })
#define OPTIONAL_LEFT(heading) ((struct table_column){ heading, .may_drop = true })
#define OPTIONAL_RIGHT(heading) \
	((struct table_column){ heading, .aligns_right = true, .may_drop = true })
#define SHORTENED(heading) ((struct table_column){ heading, .may_shorten = true })

/* Start from a zeroed structure. The first row decides the columns, and all rows must have them. */
struct table {
	VEC(struct table_column) columns;
	VEC(char *) cells;
	size_t rows; /* that have been ended */
	int error;   /* from adding a cell */
};

/* Cells fill a row from left to right. A column that is empty below its heading is left out. */
PRINTF(3, 4)
void table_cell(struct table *table, struct table_column column, const char *format, ...);
#define table_cell_if(table, column, condition, ...) \
	((condition) ? table_cell(table, column, __VA_ARGS__) : table_cell(table, column, "%s", ""))
void table_end_row(struct table *table);
/* Writes within `width` characters, if that is not 0, and frees the table's contents. */
int table_write(FILE *out, struct table *table, const char *indent, unsigned width);

#endif

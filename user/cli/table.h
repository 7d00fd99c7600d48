/* Tables on standard output. */
#ifndef CLI_TABLE_H
#define CLI_TABLE_H

#include "base/table.h"
#include "cli/cli.h"

static inline void table_print(struct table *table, const char *indent, unsigned width)
{
	int error = table_write(stdout, table, indent, width);

	if (error < 0)
		exit(conclude(error));
}

#endif

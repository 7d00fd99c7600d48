/* The sink that writes a foreign format. */
#ifndef FORMATS_EXPORT_H
#define FORMATS_EXPORT_H

#include "formats/format.h"

/* The sink borrows the output. A format that looks ahead spills past `memory_budget` bytes. */
int export_new(const struct format *format, struct output *output, uint64_t memory_budget,
	       struct sink **sink);

#endif

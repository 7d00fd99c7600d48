/* The address ranges that are idle at a recording's end, as CSV. */
#ifndef FORMATS_RANGES_H
#define FORMATS_RANGES_H

#include "formats/output.h"
#include "trace/stream.h"

struct range_options {
	uint64_t idle_ns;
	uint32_t pid; /* the one process to list; 0 for all */
};

/* The source's keys must say which process touched which address. Errors begin with `name`. */
int ranges_write(struct source *source, const char *name, const struct range_options *options,
		 struct output *output);

#endif

/* What a text file's rows carry, which a trace's header must say before they are read. */
#ifndef FORMATS_CONTENT_H
#define FORMATS_CONTENT_H

#include "formats/format.h"

/* How far it looks ahead for a column that has so far told nothing. */
#ifndef LOOKAHEAD_BYTES
#define LOOKAHEAD_BYTES (16 * MIB)
#endif

/* How the file's times become the trace's. */
struct timeline {
	uint64_t origin_ns; /* the file's time at the trace's time 0 */
	uint64_t start_ns;  /* the trace's time at which its first snapshot's interval begins */
};

/* Sets the header's flags, and its date if the times are Unix ones. It consumes nothing. */
int find_content(struct input *input, const char *name, const struct layout *layout,
		 struct trace_header *header, struct timeline *timeline);

#endif

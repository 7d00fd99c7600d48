/*
 * A trace that can be read several times with the same result, even while it is being recorded. A
 * stream, or a file in another tool's format, is read only once, into a scratch file.
 */
#ifndef FORMATS_REWIND_H
#define FORMATS_REWIND_H

#include "base/outfile.h"
#include "formats/open.h"

/* Set the path and the options in a zeroed structure. */
struct rewindable {
	const char *path;
	struct pagetrail_options options;
	bool ignores_sample; /* its sources present a sample as if it were all of the memory */
	/* Optional: sees the source that first reads the input itself, before any batch. */
	void (*on_first_open)(void *context, struct source *source);
	void *context;
	struct pinned_trace pinned;
	struct outfile copy; /* in a scratch file, if its path is set */
	/* Known once it has been opened. */
	struct trace_header header;
	const char *format;
	struct trace_status status;
};

/* Only one of the sources may be open at a time. */
int rewindable_open(struct rewindable *trace, struct source **source);
/* Calls `visit` on every batch. */
int rewindable_each(struct rewindable *trace,
		    int (*visit)(void *context, const struct pagetrail_batch *batch),
		    void *context);
void rewindable_close(struct rewindable *trace);

#endif

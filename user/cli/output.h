/* Opening a command's output, and writing a trace there. */
#ifndef CLI_OUTPUT_H
#define CLI_OUTPUT_H

#include "formats/format.h"

#define DEFAULT_MEMORY_BUDGET (256 * MIB)

struct trace_output {
	const char *path;
	bool replace;
	const struct format *format; /* NULL for .ptrail */
	uint64_t memory_budget;
	/* Set by trace_output_open(). */
	struct outfile *file;
	struct output bytes;
	struct sink *sink;
};

/* Takes a const struct format *. "ptrail" gives NULL. */
int option_output_format(const char *text, void *target);
int refuse_terminal(const char *path);
int trace_output_open(struct trace_output *output);
/* Opens the trace that is to be written out again. */
int open_for_copy(const char *path, const struct pagetrail_options *options,
		  struct source **source);
/* Publishes the file unless `error` is one. Returns the first error. */
int trace_output_close(struct trace_output *output, int error);

#endif

/* Exported bytes on their way to a file, compressed if its name ends in .zst. */
#ifndef FORMATS_OUTPUT_H
#define FORMATS_OUTPUT_H

#include "base/outfile.h"
#include "base/vec.h"

#include <zstd.h>

struct output {
	struct outfile *file; /* borrowed */
	ZSTD_CCtx *zstd;
	struct u8s packed;
};

int output_init(struct output *output, struct outfile *file);
int output_write(struct output *output, const void *bytes, size_t count);
int output_finish(struct output *output);
void output_free(struct output *output);

#endif

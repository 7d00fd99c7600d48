/* The sink that writes a .ptrail file. */
#ifndef TRACE_WRITER_H
#define TRACE_WRITER_H

#include "base/outfile.h"
#include "trace/stream.h"

/*
 * The writer borrows the file, and leaves publishing to its owner. Until the
 * first batch, begin() may be called again to replace the header.
 */
int writer_new(struct outfile *file, struct sink **writer);
/* For a file that will not be kept. */
void writer_prefer_speed(struct sink *writer);
/* As put(), for a snapshot whose pages are already a set. */
int writer_put_set(struct sink *writer, const struct pagetrail_batch *batch,
		   const struct pageset *set);
/* The size of the open frame, before compression. */
uint64_t writer_pending(const struct sink *writer);
/* Writes out the open frame and waits for the disk. */
int writer_sync(struct sink *writer);
/* How many it has been given in lists; those in sets do not count. */
uint64_t writer_references(const struct sink *sink);

#endif

/*
 * Reading a directory of segments as one trace, while a recorder may be adding to it and deleting
 * from it. The trace is what the directory held when it was opened.
 */
#ifndef TRACE_DIRECTORY_H
#define TRACE_DIRECTORY_H

#include "trace/stream.h"

struct trace_directory;

int directory_open(const char *path, bool skip_damaged, struct trace_directory **directory);
/* Each source gives the same batches, and may outlive directory_close(). */
int directory_read(struct trace_directory *directory, struct source **source);
void directory_close(struct trace_directory *directory);

#endif

/* Telling from a sample which text format a file has, and what its lines carry. */
#ifndef FORMATS_DETECT_H
#define FORMATS_DETECT_H

#include "formats/format.h"

/* At most this many lines of title may precede the data. */
#define TITLE_LINES_MAX 8

/* These look at what is buffered, and consume nothing. `name` is for warnings. */
int detect_text_format(const struct input *input, const char *name, const struct format **format);
/* For a table whose header row has been consumed. */
void detect_table_content(const struct input *input, const struct format *format,
			  const struct layout *layout, struct trace_header *header);

bool parse_line(const struct format *format, struct span line, const struct layout *layout,
		struct row *row);

#endif

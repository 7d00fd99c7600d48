/* Formats that pagetrail knows by sight, and does not read. */
#ifndef FORMATS_UNREAD_H
#define FORMATS_UNREAD_H

#include "trace/input.h"

/* Each fails, with the format's name and the way to convert it, if what is buffered is in one. */
int refuse_known_binary(const struct input *input);
int refuse_known_text(const struct input *input);
/* The same for a table that --columns can read. */
int refuse_known_table(const struct input *input);

/* Whether it is one of drmemtrace's binary files, which could pass for oracle records. */
bool is_drmemtrace(const struct input *input);
/* Fails for the log of a lackey that was not asked to trace memory. */
int refuse_idle_lackey(const struct input *input);

#endif

/* The rows of a text file, past its titles. A bad line is an error, and a note is said once. */
#ifndef FORMATS_ROWS_H
#define FORMATS_ROWS_H

#include "formats/ending.h"
#include "formats/format.h"

/* More than any one format has. */
#define NOTES_MAX 4

struct rows {
	struct lines lines;
	struct layout layout;
	char *name; /* for warnings; owned */
	struct span line;
	struct row row;
	bool has_row;
	struct ending ending;
	uint64_t first_thread;
	const char *notes[NOTES_MAX]; /* those given so far */
	struct map key_numbers;	      /* a key's hash -> its page number plus one */
};

/* Reads the first row. It is an error if there is none. */
int rows_start(struct rows *rows);
/* Reads the next row that has a reference. At the end, has_row is false. */
int rows_next(struct rows *rows);
/* Warns, unless it has done so with this text. */
void rows_note(struct rows *rows, const char *note);
void rows_free(struct rows *rows);

/* Fails with the current line's number and text. As a macro, it shows the analyzer the failure. */
#define rows_fail(rows, problem)                                                                  \
	fail(EBADMSG, "line %" PRIu64 ", '%.*s': %s", (rows)->lines.number, QUOTED((rows)->line), \
	     problem)

#endif

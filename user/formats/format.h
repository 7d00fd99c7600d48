/* Other tools' formats. A new one is a `struct format` and a row in formats.c. */
#ifndef FORMATS_FORMAT_H
#define FORMATS_FORMAT_H

#include "formats/lines.h"
#include "formats/output.h"
#include "trace/stream.h"

/* The most that detection looks at. */
#define SAMPLE_BYTES (64 * KIB)
/* The most that print() writes. */
#define PRINTED_MAX 160

/* One reference, as a line of text gives it. */
struct row {
	uint64_t value; /* a page number or a byte address */
	uint64_t bytes; /* accessed; 0 if the format does not say */
	uint64_t snapshot, time_ns, pid;
	uint64_t space; /* an address space id plus one, or 0 */
	bool write;
};

enum column {
	COLUMN_PAGE,
	COLUMN_SNAPSHOT,
	COLUMN_TIME,
	COLUMN_PID,
	COLUMN_SPACE,
	COLUMN_WRITE,
	COLUMNS
};

/* What a table's header row said. */
struct layout {
	char delimiter;
	unsigned position[COLUMNS]; /* from 1; 0 if absent */
};

struct format {
	const char *name;
	const char *shape; /* of a line, for error messages */
	bool has_addresses, has_writes;
	bool has_samples; /* each line has a PID and a time of day */

	/* A text format. A line's leading separators are gone, except in a table. */
	bool (*parse)(struct span line, const struct layout *layout, struct row *row);
	/* Tables only: whether this is the header row. */
	bool (*parse_header)(struct span line, struct layout *layout);
	/* Optional: takes lines while they are exactly as its tool writes them. Returns how many.
	 */
	size_t (*parse_fast)(struct input *input, unsigned page_shift, struct references *out);
	/* Optional: writes reference `i` as a line, and returns the end. */
	char *(*print)(char *out, const struct trace_header *header,
		       const struct pagetrail_batch *batch, size_t i);
	const char *(*heading)(const struct trace_header *header);

	/* A binary format. open() takes over the input, even on failure. */
	bool (*detect)(const struct input *input);
	int (*open)(struct input *input, struct source **source);
	int (*create)(struct output *output, uint64_t memory_budget, struct sink **sink);
};

extern const struct format format_hex, format_decimal, format_rw, format_din, format_ucsd,
	format_lackey, format_perf, format_csv, format_oracle;
/* In order of precedence for detection; ends with NULL. */
extern const struct format *const formats[];

int format_find(const char *name, bool for_writing, const struct format **format);

/* Takes over the input, even on failure. With no format, it detects one. */
int text_open(struct input *input, const char *name, const struct format *format,
	      uint64_t page_size, struct source **source);

char *print_decimal(char *out, uint64_t value);
char *print_hex(char *out, uint64_t value, unsigned least_digits);

#endif

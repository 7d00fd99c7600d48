/* Other tools' formats. A new one is a `struct format` and a row in formats.c. */
#ifndef FORMATS_FORMAT_H
#define FORMATS_FORMAT_H

#include "formats/lines.h"
#include "formats/output.h"
#include "trace/stream.h"

/* The most that detection looks at. */
#ifndef SAMPLE_BYTES
#define SAMPLE_BYTES (64 * KIB)
#endif
/* At most this many lines of title may precede the data. */
#define TITLE_LINES_MAX 8
/* The most that print() writes. */
#define PRINTED_MAX 160
#define SECTOR_BYTES 512

/* What a line says in favour of a format that can parse it. */
enum support {
	SUPPORT_FULL,
	SUPPORT_NONE,	 /* nothing: it is a marker, or part of a call chain */
	SUPPORT_AGAINST, /* it is legal, but more like some other file's line */
};

/* One line of text, parsed. */
struct row {
	struct span address; /* as it was written; with a key column, the key */
	uint64_t value;	     /* that, in the layout's unit */
	uint64_t bytes;	     /* accessed; 0 if the format does not say */
	uint64_t writeback;  /* a second address, which is written; 0 if there is none */
	uint64_t snapshot;   /* its number */
	uint64_t time_ns;    /* from the file's own origin */
	uint64_t pid;
	uint64_t space;	     /* an address space id plus one, or 0 */
	uint64_t thread;     /* an id that does not say which process it belongs to, or 0 */
	struct span more;    /* the rest of a line that holds further rows */
	const char *note;    /* what reading it drops, for a warning; a constant */
	const char *problem; /* why it cannot be used, though it is in the format */
	enum support support;
	bool write, has_time, has_pid;
	bool is_skipped; /* it holds no reference */
};

enum column {
	COLUMN_ADDRESS, /* or page */
	COLUMN_KEY,
	COLUMN_SNAPSHOT,
	COLUMN_TIME,
	COLUMN_PID,
	COLUMN_SPACE,
	COLUMN_OPERATION,
	COLUMN_SIZE,
	COLUMNS
};

/* How one text file is read, as its options and its start have settled it. */
struct layout {
	const struct format *format;
	unsigned base; /* of the addresses */
	enum pagetrail_unit unit;
	/* Guesses, which the rest of the file must bear out. */
	bool base_is_guessed, unit_is_guessed;
	const struct format *rival; /* another that fits the start as well, or NULL */
	/* Tables only. */
	char delimiter;		    /* ' ' stands for any run of blanks */
	unsigned position[COLUMNS]; /* from 1; 0 if absent */
	uint64_t header_line;	    /* its number; 0 if there is none */
	size_t header_cells;	    /* the most that a row may have; 0 if there is no limit */
	uint64_t time_unit_ns;
};

enum base_rule {
	BASE_FIXED,   /* no other is possible */
	BASE_USUAL,   /* only --base changes it */
	BASE_GUESSED, /* people write both, so the file decides */
};

struct format {
	const char *name;
	const char *shape; /* of a line, for error messages */
	unsigned base;	   /* 0 if it has no usual one */
	enum base_rule base_rule;
	bool has_addresses, has_writes;
	bool is_bare;		 /* a line is one number, which may be a page or a byte address */
	bool is_table;		 /* its lines are split at a delimiter */
	bool is_generic;	 /* nothing in a line marks it, so detecting it is a guess */
	bool is_one_line;	 /* it is detected only where the data is a single line */
	const char *thread_note; /* the warning for rows of several threads */

	/* A text format. The row starts zeroed. */
	bool (*parse)(struct span line, const struct layout *layout, struct row *row);
	const struct fields *fields; /* for the parser in accesses.c */
	/* Optional: takes lines while they are just as its tool writes them, and counts them. */
	size_t (*parse_fast)(struct input *input, unsigned page_shift, struct references *out);
	/* Optional: writes reference `i` as a line, and returns the end. */
	char *(*print)(char *out, const struct trace_header *header,
		       const struct pagetrail_batch *batch, size_t i);
	const char *(*heading)(const struct trace_header *header);

	/* A binary format. open() takes over the input, even on failure. */
	bool (*detect)(const struct input *input);
	int (*open)(struct input *input, const char *name, uint64_t page_size,
		    struct source **source);
	int (*create)(struct output *output, uint64_t memory_budget, struct sink **sink);
};

/* Only the formats that other code singles out need to be declared here. */
extern const struct format format_hex, format_decimal, format_csv, format_columns, format_din,
	format_lackey, format_list;
/* In order of precedence for detection; ends with NULL. */
extern const struct format *const formats[];

struct format_names {
	char text[512];
};

/* The names of the formats that can be read, or written, with commas between them. */
struct format_names format_names(bool for_writing);
int format_find(const char *name, bool for_writing, const struct format **format);

/* Takes over the input, even on failure. With no format, it detects one. */
int text_open(struct input *input, const char *name, const struct format *format,
	      const struct pagetrail_options *options, struct source **source);

/* Consumes an address in the layout's base, and the separators after it. */
bool take_address(struct span *text, const struct layout *layout, uint64_t *value);

static inline bool parse_line(const struct layout *layout, struct span line, struct row *row)
{
	static const struct row empty;

	*row = empty;
	return layout->format->parse(line, layout, row);
}

static inline int fail_empty(void)
{
	return fail(ENODATA, "it is empty: it holds no references");
}

char *print_decimal(char *out, uint64_t value);
char *print_hex(char *out, uint64_t value, unsigned least_digits);

#endif

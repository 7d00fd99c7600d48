/* A toy kernel that knows which page is which, and writes a recording of its processes. */
#ifndef UNIT_TOY_H
#define UNIT_TOY_H

#include "base/outfile.h"

#include "support.h"

#define SNAPSHOTS 60
#define PROCESSES 5
/* Each process has this much anonymous memory, then as much of one file. */
#define PAGES 12
#define IDS 4096
#define ANONYMOUS_FIRST 100

struct toy_process {
	bool is_alive;
	uint32_t space;
	uint64_t file_first;	/* where it maps the file */
	uint32_t id[2 * PAGES]; /* of the page in each place; 0 if there is none */
	bool is_forked[PAGES];
};

struct toy {
	struct toy_process processes[PROCESSES];
	uint32_t file[PAGES], ids, spaces;
	uint64_t seed;
	bool is_eventful;
	bool is_swapped[IDS];
	/* The truth. */
	uint64_t touched_in[IDS]; /* a bit for each snapshot */
	uint64_t freed_before[IDS], resident[SNAPSHOTS];
	uint64_t held_in[IDS], resident_in[IDS]; /* bits too */
	bool is_file[IDS];
	uint64_t start_ns[SNAPSHOTS], end_ns[SNAPSHOTS];
};

struct file {
	struct outfile out;
	char path[32];
};

/* A writer to a file in memory. */
struct sink *open_file(struct file *file);
/*
 * The toy lasts until the next call. An eventful one also has pages that come untouched, go to
 * swap, or are touched and then freed, and it has uneven intervals and perhaps a gap.
 */
struct toy *record_toy(uint64_t seed, bool is_eventful, struct file *file);
uint64_t page_of(const struct toy_process *process, size_t place);

#endif

/* The kernel's counters of what the targets use and no page table shows. */
#ifndef CAPTURE_COUNTERS_H
#define CAPTURE_COUNTERS_H

#include "capture/target_set.h"

/* Zero it to start. */
struct counter_reader {
	uint64_t due_ns, files_due_ns;
	uint64_t refaults;  /* the cgroup's total, plus one; 0 before the first reading */
	uint64_t unscanned; /* bytes read since the open files were last measured */
	uint64_t open_file_pages;
};

/* Leaves the counters unknown if they were read only a moment ago, unless `is_last`. */
int counters_read(struct counter_reader *reader, struct target_set *set, bool is_last,
		  struct pagetrail_counters *counters);

#endif

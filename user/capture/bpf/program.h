/*
 * The loaded eBPF program, for program.c, which fits it to the kernel, and walker.c, which runs it.
 */
#ifndef CAPTURE_BPF_PROGRAM_H
#define CAPTURE_BPF_PROGRAM_H

#include "capture/bpf/walker.h"
#include "capture/proc.h"
#include "walk.h"

#include "walk.skel.h"

#define TABLE_BYTES (TABLE_ENTRIES * PAGE_BYTES)

struct walker {
	struct walk_bpf *program;
	struct walk_request *request;
	uint64_t end_page; /* of user space */
};

/* One run of the program. Its results are in walker->request and the program's arrays. */
int walker_run(struct walker *walker, int pagemap, enum walk_mode mode, uint64_t next, uint64_t end,
	       uint64_t limit);

#endif

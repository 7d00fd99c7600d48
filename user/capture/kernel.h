/* Features of the running kernel that decide how accessed bits can be cleared. */
#ifndef CAPTURE_KERNEL_H
#define CAPTURE_KERNEL_H

#include <stdbool.h>

struct kernel_facts {
	bool has_soft_dirty; /* so flushing through clear_refs write-protects every page */
	bool has_small_thp;  /* anonymous folios between 4 KiB and 2 MiB, which MADV_COLD splits */
	bool has_mglru;	     /* whose aging takes accessed bits too */
	bool can_advise;     /* we have CAP_SYS_NICE, for process_madvise() */
	bool can_drain;
	bool runs_damon; /* which samples pages by taking their bits */
	bool has_modules, is_locked_down;
	bool lists_children;
};

struct kernel_facts kernel_probe(void);
bool kernel_runs_damon(void);
bool kernel_has_mglru(void);
bool kernel_loads_modules(void);
bool kernel_has_swap(void);
/* Puts newly faulted pages on the LRU lists, on every CPU. Returns whether that worked. */
bool kernel_drain_lru(void);

#endif

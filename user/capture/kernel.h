/* Features of the running kernel that decide how accessed bits can be cleared. */
#ifndef CAPTURE_KERNEL_H
#define CAPTURE_KERNEL_H

#include <stdbool.h>

#define PAGE_FLAGS_PATH "/proc/kpageflags"
#define PAGE_COUNTS_PATH "/proc/kpagecount"
#define IDLE_BITMAP_PATH "/sys/kernel/mm/page_idle/bitmap"

struct kernel_facts {
	bool has_soft_dirty; /* so flushing through clear_refs write-protects every page */
	bool has_small_thp;  /* anonymous folios between 4 KiB and 2 MiB, which MADV_COLD splits */
	bool has_mglru;	     /* whose aging takes accessed bits too */
	bool can_advise;     /* we have CAP_SYS_NICE, for process_madvise() */
	bool has_idle_tracking, shows_page_flags; /* to us */
	bool runs_damon;			  /* which samples pages by taking their bits */
	bool has_modules, is_locked_down;
	bool lists_children;
};

struct kernel_facts kernel_probe(void);
bool kernel_runs_damon(void);
bool kernel_has_mglru(void);
bool kernel_loads_modules(void);
bool kernel_has_swap(void);
/* For the end of a message; empty where no module can be loaded. */
const char *kernel_module_advice(void);
/* Whether it is locked down so far that eBPF cannot read its memory. */
bool kernel_hides_memory(void);
/* Fails unless /proc belongs to our PID namespace. */
int kernel_check_proc(void);

#endif

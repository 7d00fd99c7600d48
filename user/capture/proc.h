/* Reading /proc and /sys. A failure returns -errno, and sets no message. */
#ifndef CAPTURE_PROC_H
#define CAPTURE_PROC_H

#include "base/vec.h"

#include <sys/types.h>

#define PAGE_SHIFT 12
#define PAGE_BYTES (UINT64_C(1) << PAGE_SHIFT)

struct text {
	VEC_MEMBERS(char);
};

/* From /proc/PID/stat. */
struct proc_stat {
	char name[64];
	char state;
	pid_t parent;
	bool is_kernel_thread;
	uint64_t faults, threads;
	uint64_t start_time;   /* clock ticks since boot */
	uint64_t cpu_ns;       /* of all its threads, in whole clock ticks */
	uint64_t virtual_size; /* bytes */
	uint64_t resident_pages;
	uint64_t last_cpu;
	uint64_t code, stack; /* where they start; both change at an exec, and 0 means no image */
};

/* Replaces `text` with the file's content, which ends in a zero. */
int read_text(int directory, const char *path, struct text *text);
int read_stat(int directory, struct proc_stat *stat);
/* Appends the numbers in a file that lists them. */
int read_pids(int directory, const char *path, struct u64s *pids);
/* Appends the process's thread ids. */
int read_threads(int directory, struct u64s *threads);
/* The decimal number after `key` at the start of some line, or 0. */
uint64_t find_counter(const struct text *text, const char *key);
/* A number from the line of /proc/PID/status that starts with `key`, or 0. */
uint64_t read_status(int directory, const char *key, int base);
int open_proc(pid_t pid);
void close_if_open(int *fd);

#endif

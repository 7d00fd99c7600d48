/*
 * Running the real pagetrail on a workload. The environment gives PAGETRAIL and
 * WORKLOAD (paths), BACKEND, and SCRATCH (a directory).
 */
#ifndef LIVE_HARNESS_H
#define LIVE_HARNESS_H

#include "pagetrail.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

#include <cmocka.h>

#define SNAPSHOTS_MAX 4096
#define IDLE_BITMAP "/sys/kernel/mm/page_idle/bitmap"

#define skip_because(reason)                       \
	do {                                       \
		printf("# skipped: %s\n", reason); \
		skip();                            \
	} while (0)

struct child {
	pid_t pid;
	FILE *in, *out; /* `out` has standard error too */
	uint64_t first_page;
};

/* What a trace shows of the workload's region. */
struct seen {
	size_t snapshots;
	uint64_t in_region[SNAPSHOTS_MAX], expected[SNAPSHOTS_MAX];
	uint32_t *times; /* by page of the region */
	uint64_t huge, unclearable, resident, unflushed, paused, blind_ns, length_ns;
	uint64_t sample, stretched, pause_failed;
	uint64_t unmapped; /* touches of the region that lie in no mapping of their snapshot */
	size_t processes, spaces;
};

/* The region has `pages`; those expected are `width` together, `hot` times, `stride` apart. */
struct pattern {
	uint64_t pages, hot, stride, width;
};

/* Runs a shell command. The fixture's teardown kills whatever still runs. */
__attribute__((format(printf, 1, 2))) struct child *start(const char *format, ...);
/*
 * Starts the workload and waits until it is ready. Skips the test if the kernel cannot provide its
 * memory.
 */
__attribute__((format(printf, 1, 2))) struct child *start_workload(const char *format, ...);
/* Starts recording to $SCRATCH/trace, and waits until the first interval has begun. */
struct child *start_recorder(pid_t pid, const char *flags);
/* The same, through a command such as taskset. */
struct child *start_recorder_by(const char *prefix, pid_t pid, const char *flags);
/* Returns the exit status, and the output in a buffer that the next call reuses. */
int finish(struct child *child, const char **output);
void finish_well(struct child *child);
void tell(struct child *child);
void pause_ms(unsigned milliseconds);
struct pagetrail_trace *open_trace(void);
/* The process that touched a page of the batch. */
pid_t pid_of(const struct pagetrail_batch *batch, uint64_t key);
/* A number that `info --json` gives for the trace. */
uint64_t info_figure(const char *member);
const struct seen *read_trace(uint64_t first_page, struct pattern pattern);
/* An emulated CPU needs longer to get round a loop, and has less memory. */
bool in_guest(void);
/* DAMON takes some bits before any backend can. The guests have none running, and must be exact. */
bool bits_are_stolen(void);
bool backend_is(const char *name);
/* Whether the backend can, by its usual way, clear any single page without a blind time. */
bool clears_any_page(void);
bool is_soft_dirty(const struct child *target, uint64_t page);
/* A number from the first line of a file that contains `key`. */
uint64_t read_figure(const char *path, const char *key);
int stop_children(void **state);

#define live_test(name) cmocka_unit_test_teardown(name, stop_children)
/* The program's argument, if it has one, is a pattern for the names of the tests to run. */
#define run_live_tests(tests, argc, argv)                      \
	(cmocka_set_test_filter((argc) > 1 ? (argv)[1] : "*"), \
	 cmocka_run_group_tests(tests, NULL, NULL))

#endif

/* A process with a known pattern of accesses, for tests and benchmarks. */
#ifndef LIVE_WORKLOAD_H
#define LIVE_WORKLOAD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EXIT_UNSUPPORTED 77
#define PAGE ((size_t)4096)
#define HUGE_PAGE (512 * PAGE)

/* The value of a NAME=VALUE argument. */
const char *setting(const char *name, const char *otherwise);
size_t number(const char *name, size_t otherwise);
/* Exits with a message unless the condition holds. */
void require(bool condition, const char *what);
double seconds(void);
char *map_anonymous(size_t bytes);
char *region_start(void);
/* The page of the file `counter`. */
volatile uint64_t *map_counter(void);

int run_churn(void);
int run_family(void);
int run_cycle(void);
int run_shuffle(void);
int run_ageing(void);
/* The first can exit as unsupported, so it comes before any output. */
void prepare_awkward(void);
int run_awkward(void);

#endif

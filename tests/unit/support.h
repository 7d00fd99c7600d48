/* Reference strings in memory, and simulators simple enough to be obviously right. */
#ifndef UNIT_SUPPORT_H
#define UNIT_SUPPORT_H

#include "base/random.h"
#include "reduce/reducer.h"
#include "sim/simulation.h"

#include <setjmp.h>
#include <stdarg.h>

#undef fail
#include <cmocka.h>

#define assert_ok(call)                                          \
	do {                                                     \
		if ((call) < 0)                                  \
			fail_msg("%s: %s", #call, last_error()); \
	} while (0)

struct string {
	struct references list;
	struct trace_header header;
	uint64_t span;
};

/* One page a letter. */
struct string string_from(const char *letters);
/* A mixture of tight loops, drifting locality and jumps. */
struct string string_random(uint64_t *seed, size_t length, uint64_t pages, bool with_writes);
void string_free(struct string *string);
void assert_string_is(const struct string *string, const char *letters);

/* The source borrows the string, and cuts it into batches of `batch` references. */
struct source *string_source(const struct string *string, size_t batch);
struct string string_collect(struct source *source);
struct string reduce(const struct string *string, struct reduce_options options, size_t batch);
struct outcome simulate(const struct string *string, const struct policy *policy,
			struct setting setting);

struct outcome brute_force(const struct string *string, const struct policy *policy,
			   struct setting setting);

#endif

/* Definitions that every part of the program uses: small macros, errors and warnings. */
#ifndef BASE_BASE_H
#define BASE_BASE_H

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define PRINTF(string, first) __attribute__((format(printf, string, first)))
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

/* A function that can fail returns -errno, and leaves this thread one line for the user. */
#define fail(code, ...) (set_error(__VA_ARGS__), -(code))
#define fail_memory() fail(ENOMEM, "out of memory")
/* As fail(), with errno as the code and its description appended. */
#define fail_errno(...) negative(set_errno_error(__VA_ARGS__))
/* Puts "text: " before the message of the failure `error`. */
#define fail_within(error, ...) (prefix_error(__VA_ARGS__), (error))

/* Returns from the calling function if `call` fails. */
#define TRY(call)                             \
	do {                                  \
		int try_result = (call);      \
		if (unlikely(try_result < 0)) \
			return try_result;    \
	} while (0)

#define ERROR_MAX 1024

PRINTF(1, 2) void set_error(const char *format, ...);
PRINTF(1, 2) int set_errno_error(const char *format, ...);
PRINTF(1, 2) void prefix_error(const char *format, ...);
const char *last_error(void);

/* Passes a warning to the handler, if there is one. */
PRINTF(1, 2) void notice(const char *format, ...);
void set_notice_handler(void (*handler)(const char *message));

static inline int negative(int code)
{
	return code > 0 ? -code : -EIO;
}

static inline uint64_t subtract_or_zero(uint64_t a, uint64_t b)
{
	return a > b ? a - b : 0;
}

static inline double ratio(double part, double whole)
{
	return whole > 0 ? part / whole : 0;
}

#endif

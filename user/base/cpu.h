/* Choosing at run time between a portable function and its twin compiled for AVX2. */
#ifndef BASE_CPU_H
#define BASE_CPU_H

#include <stdbool.h>
#include <stdlib.h>

#ifdef __x86_64__
#define VECTOR_TARGET __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define VECTOR_CPU (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
#else
#define VECTOR_TARGET
#define VECTOR_CPU false
#endif

/* The variable lets tests and benchmarks run the portable code on any machine. */
static inline bool use_vector_code(void)
{
	return VECTOR_CPU && !getenv("PAGETRAIL_PORTABLE");
}

#endif

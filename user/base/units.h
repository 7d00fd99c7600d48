/* Numbers with units, as people type and read them. */
#ifndef BASE_UNITS_H
#define BASE_UNITS_H

#include "base/base.h"

/* Returned by value, so that several can be arguments of one printf(). */
struct label {
	char text[40];
};

int parse_count(const char *text, uint64_t *count);
int parse_real(const char *text, double *value);
/* "100ms", "1.5s", "7d". The unit is required. */
int parse_duration(const char *text, uint64_t *ns);
/* "4096", "64K", "2GiB". Every multiple is a power of 1024. */
int parse_bytes(const char *text, uint64_t *bytes);
bool is_bare_number(const char *text);

struct label show_count(uint64_t count);
struct label show_bytes(double bytes);
/* 0.05 is "5%". */
struct label show_percent(double share);
struct label show_duration(uint64_t ns);

#endif

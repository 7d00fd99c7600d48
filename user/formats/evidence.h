/* What a file's numbers show of their base and their unit. */
#ifndef FORMATS_EVIDENCE_H
#define FORMATS_EVIDENCE_H

#include "formats/format.h"
#include "formats/headings.h"

/* What the first SAMPLE_BYTES hold, under one layout. Free values.v afterwards. */
struct survey {
	/* Lines. */
	size_t lines, fitting, supporting, opposing;
	bool has_prefix;	/* some address starts with 0x */
	bool has_zero_padding;	/* or with another 0 */
	bool ends_in_list;	/* the last line that fits holds several rows */
	bool sizes_are_sectors; /* every row has a size, and it is a multiple of SECTOR_BYTES */
	bool title_names_pages; /* a line above the data has a word such as "page" */
	bool is_headed_address; /* the line just above the data is a heading such as "address" */
	uint64_t first_time_ns;
	struct u64s values; /* the addresses */
};

enum unit_evidence {
	SHOWS_PAGES,
	SHOWS_NEITHER,
	HINTS_AT_BYTES, /* too weakly to change the reading */
	SHOWS_BYTES,
};

/* Consumes nothing. It stops early if the data does not start within TITLE_LINES_MAX. */
int survey_take(const struct input *input, const struct layout *layout, struct survey *survey);
/* Makes its values distinct and ascending, as the functions below need them. */
int survey_sort(struct survey *survey);

/* For lines that fit either base: the one that they favour, or else 0. */
unsigned favoured_base(const struct survey *hex, const struct survey *decimal);
/* For distinct numbers in ascending order. */
enum unit_evidence favoured_unit(const struct u64s *values, unsigned base);
/* Whether distinct numbers, which may be a thin sample, belie the unit. */
bool contradicts_unit(const struct u64s *values, const struct layout *layout);
/* The largest power of two that divides all the values; 0 if they are all 0. */
uint64_t common_alignment(const struct u64s *values);

/* Whether it is like the address of a 64-bit Linux process's stack, heap or libraries. */
bool is_linux_address(uint64_t value);
/* Whether it is like the number of a page there. */
bool is_linux_page(uint64_t value);

#endif

/*
 * The fast parser, for tidy lines: those that are exactly as a tool writes them. It reads eight
 * bytes at a time, and leaves any other line to the format's parse(). It may load bytes past the
 * input's end, which INPUT_SLACK allows.
 */
#ifndef FORMATS_FAST_PARSER_H
#define FORMATS_FAST_PARSER_H

#include "base/bytes.h"
#include "base/cpu.h"
#include "trace/input.h"
#include "trace/stream.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define EVERY_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

/* Bit i is set if at[i] is a newline. */
ALWAYS_INLINE uint64_t find_newlines(const uint8_t *at)
{
	uint64_t found = 0;

#ifdef __SSE2__
	for (size_t i = 0; i < 64; i += 16) {
		__m128i equal = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)(at + i)),
					       _mm_set1_epi8('\n'));

		/* The mask gathers one bit from each of the 16 comparisons. */
		found |= (uint64_t)_mm_movemask_epi8(equal) << i;
	}
#else
	for (size_t i = 0; i < 64; i++)
		found |= (uint64_t)(at[i] == '\n') << i;
#endif
	return found;
}

/* Reads 1 to 8 digits. Sets bits in *bad if any is not a digit or, for hex, a lower-case a to f. */
ALWAYS_INLINE uint64_t read_digits(const uint8_t *at, size_t length, unsigned base, uint64_t *bad)
{
	/*
	 * The XOR turns '0' to '9' into 0x00 to 0x09, and 'a' to 'f' into 0x51 to 0x56. The first
	 * digit is the lowest byte, so the shift drops what follows the number, and supplies
	 * leading zeros.
	 */
	uint64_t word = (load_le64(at) ^ EVERY_BYTE('0')) << (64 - 8 * length);
	/* Bit 6 is set in a letter and clear in a digit. This has 1 in each letter's byte. */
	uint64_t letters = base == 16 ? (word >> 6) & EVERY_BYTE(1) : 0;
	/* The low half of 'a' is 1, and its value is 9 more. */
	uint64_t digits = (word & EVERY_BYTE(15)) + letters * 9;
	/* Adding 6 carries into bit 4 just when a value is 10 or more. */
	uint64_t above_nine = ((digits + EVERY_BYTE(6)) >> 4) & EVERY_BYTE(1);

	/* A high half must be 0, or 5 in a letter. Only letters may pass 9, and none 15. */
	*bad |= ((word & EVERY_BYTE(0xf0)) ^ letters * 0x50) | (above_nine ^ letters) |
		(digits & EVERY_BYTE(16));
	/*
	 * Multiplying by (base << 8 | 1) adds base times each byte to the next, which makes the
	 * value of each pair of digits; the mask keeps every other pair. The same step then joins
	 * pairs into fours, and fours into the whole.
	 */
	digits = ((digits * (base << 8 | 1)) >> 8) & UINT64_C(0x00ff00ff00ff00ff);
	digits = ((digits * (base * base << 16 | 1)) >> 16) & UINT64_C(0x0000ffff0000ffff);
	return (digits * ((uint64_t)base * base * base * base << 32 | 1)) >> 32;
}

/* Reads a number of 1 to 16 digits. */
ALWAYS_INLINE bool read_number(const uint8_t *at, size_t length, unsigned base, uint64_t *value)
{
	uint64_t bad = 0;

	/* A length of 0 wraps round, and fails both tests. */
	if (likely(length - 1 < 8))
		*value = read_digits(at, length, base, &bad);
	else if (length - 1 < 16)
		*value = read_digits(at, length - 8, base, &bad) *
				 (base == 16 ? UINT64_C(1) << 32 : 100000000) +
			 read_digits(at + length - 8, 8, base, &bad);
	else
		return false;
	return !bad;
}

typedef bool tidy_line_parser(const uint8_t *at, size_t length, unsigned page_shift, uint64_t *page,
			      uint8_t *write);

/*
 * Finding the line ends first lets the CPU work on several lines at once.
 * `out` must have room for 64 more than BATCH_REFERENCES.
 */
ALWAYS_INLINE size_t parse_tidy_lines(struct input *input, unsigned page_shift,
				      struct references *out, tidy_line_parser *parse)
{
	const uint8_t *line = input->at, *end = input->end;
	size_t before = out->pages.n, count = before;
	uint64_t *pages = out->pages.v;
	uint8_t *writes = out->writes.v;
	bool is_tidy = true;

	for (const uint8_t *block = line; is_tidy && block < end && count < BATCH_REFERENCES;
	     block += 64) {
		/* Each turn takes the lowest set bit, which found & (found - 1) then clears. */
		for (uint64_t found = find_newlines(block); found; found &= found - 1) {
			const uint8_t *newline = block + __builtin_ctzll(found);

			is_tidy = parse(line, newline - line, page_shift, &pages[count],
					&writes[count]);
			if (unlikely(!is_tidy))
				break;
			line = newline + 1;
			count++;
		}
	}
	input->at = line;
	out->pages.n = count;
	out->writes.n = out->has_writes ? count : 0;
	return count - before;
}

/* Defines a format's parse_fast(), which picks the fastest instructions that the CPU has. */
#define FAST_PARSER(name, parse_line)                                                             \
	VECTOR_TARGET static size_t name##_with_vectors(struct input *input, unsigned page_shift, \
							struct references *out)                   \
	{                                                                                         \
		return parse_tidy_lines(input, page_shift, out, parse_line);                      \
	}                                                                                         \
	static size_t name(struct input *input, unsigned page_shift, struct references *out)      \
	{                                                                                         \
		if (use_vector_code())                                                            \
			return name##_with_vectors(input, page_shift, out);                       \
		return parse_tidy_lines(input, page_shift, out, parse_line);                      \
	}

#endif

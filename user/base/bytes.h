/*
 * Writing and reading little-endian integers, varints and strings in memory.
 * Both sides remember a failure, so callers check once after a run of calls.
 */
#ifndef BASE_BYTES_H
#define BASE_BYTES_H

#include "base/vec.h"

#include <endian.h>

#define VARINT_MAX 10

struct buffer {
	VEC_MEMBERS(uint8_t);
	bool failed;
};

struct cursor {
	const uint8_t *at, *end;
	bool failed;
};

void put_bytes(struct buffer *buffer, const void *bytes, size_t count);
void put_byte(struct buffer *buffer, uint8_t byte);
void put_varint(struct buffer *buffer, uint64_t value);
/* The bytes, then a zero. */
void put_string(struct buffer *buffer, const char *string);

/* These return zero, NULL or "" after a failure. */
const uint8_t *get_bytes(struct cursor *cursor, size_t count);
uint8_t get_byte(struct cursor *cursor);
const char *get_string(struct cursor *cursor);
/* A number of items that take at least a byte each, so bounded by what is left. */
size_t get_count(struct cursor *cursor);

static inline int buffer_status(const struct buffer *buffer)
{
	return buffer->failed ? fail_memory() : 0;
}

static inline uint8_t *store_varint(uint8_t *at, uint64_t value)
{
	for (; value >= 0x80; value >>= 7)
		*at++ = value | 0x80;
	*at++ = value;
	return at;
}

static inline uint64_t get_varint(struct cursor *cursor)
{
	uint64_t value = 0;

	for (unsigned shift = 0; shift < 64 && cursor->at < cursor->end; shift += 7) {
		uint8_t byte = *cursor->at++;

		value |= (uint64_t)(byte & 0x7f) << shift;
		if (byte < 0x80)
			return value;
	}
	cursor->failed = true;
	return 0;
}

/* Maps a difference modulo 2^64 to a number that is small when the difference is. */
static inline uint64_t zigzag(uint64_t difference)
{
	return (difference << 1) ^ (0 - (difference >> 63));
}

static inline uint64_t unzigzag(uint64_t value)
{
	return (value >> 1) ^ (0 - (value & 1));
}

static inline uint16_t load_le16(const void *at)
{
	uint16_t value;

	memcpy(&value, at, sizeof(value));
	return le16toh(value);
}

static inline uint32_t load_le32(const void *at)
{
	uint32_t value;

	memcpy(&value, at, sizeof(value));
	return le32toh(value);
}

static inline uint64_t load_le64(const void *at)
{
	uint64_t value;

	memcpy(&value, at, sizeof(value));
	return le64toh(value);
}

static inline void store_le(void *at, uint64_t value, size_t bytes)
{
	value = htole64(value);
	memcpy(at, &value, bytes);
}

#endif

#include "base/bytes.h"

void put_bytes(struct buffer *buffer, const void *bytes, size_t count)
{
	if (vec_append(buffer, bytes, count) < 0)
		buffer->failed = true;
}

void put_byte(struct buffer *buffer, uint8_t byte)
{
	if (vec_push(buffer, byte) < 0)
		buffer->failed = true;
}

void put_varint(struct buffer *buffer, uint64_t value)
{
	if (vec_reserve(buffer, buffer->n + VARINT_MAX) < 0)
		buffer->failed = true;
	else
		buffer->n = store_varint(buffer->v + buffer->n, value) - buffer->v;
}

void put_string(struct buffer *buffer, const char *string)
{
	put_bytes(buffer, string, strlen(string) + 1);
}

const uint8_t *get_bytes(struct cursor *cursor, size_t count)
{
	if (count > (size_t)(cursor->end - cursor->at)) {
		cursor->failed = true;
		return NULL;
	}
	cursor->at += count;
	return cursor->at - count;
}

uint8_t get_byte(struct cursor *cursor)
{
	const uint8_t *byte = get_bytes(cursor, 1);

	return byte ? *byte : 0;
}

const char *get_string(struct cursor *cursor)
{
	size_t length = strnlen((const char *)cursor->at, cursor->end - cursor->at);
	const uint8_t *string = get_bytes(cursor, length + 1);

	return string ? (const char *)string : "";
}

size_t get_count(struct cursor *cursor)
{
	uint64_t count = get_varint(cursor);

	if (count <= (size_t)(cursor->end - cursor->at))
		return count;
	cursor->failed = true;
	return 0;
}

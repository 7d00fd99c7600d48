/* Buffered bytes from a file or pipe, through any decompression and transcoding. */
#ifndef TRACE_INPUT_H
#define TRACE_INPUT_H

#include "base/vec.h"

/* This many readable bytes follow `end`, so that parsers may load whole words. */
#define INPUT_SLACK 64

struct input {
	const uint8_t *at, *end; /* what is buffered; consume by advancing `at` */
	bool finished;		 /* nothing follows `end` */
	/* Produces up to `room` bytes; 0 means the end. */
	int (*produce)(struct input *input, uint8_t *to, size_t room, size_t *count);
	void (*release)(struct input *input);
	struct input *inner; /* what a filter reads; it owns it */
	int fd;
	uint64_t produced;
	uint64_t prefix_bytes; /* if not 0, how much of the file it reads */
	struct u8s buffer;
};

/* "-" is standard input. */
int input_open(const char *path, struct input **input);
/* Takes over the descriptor, even on failure. */
int input_adopt(int fd, struct input **input);
/* Reads the first `bytes` of a regular file, however it grows. It borrows the descriptor. */
int input_open_prefix(int fd, uint64_t bytes, struct input **input);
/* Buffers at least `wanted` bytes, unless the input ends first. `at` may move. */
int input_fill(struct input *input, size_t wanted);
/* The size of an unfiltered regular file, which can seek; otherwise 0. */
uint64_t input_file_size(const struct input *input);
int input_seek(struct input *input, uint64_t offset);
void input_close(struct input *input);

static inline size_t input_available(const struct input *input)
{
	return input->end - input->at;
}

static inline uint64_t input_offset(const struct input *input)
{
	return input->produced - input_available(input);
}

static inline bool input_starts_with(const struct input *input, const void *bytes, size_t count)
{
	return input_available(input) >= count && !memcmp(input->at, bytes, count);
}

#endif

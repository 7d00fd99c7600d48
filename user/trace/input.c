#include "trace/input.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#ifndef INPUT_READ_SIZE
#define INPUT_READ_SIZE (128 * KIB)
#endif

static int read_descriptor(struct input *input, uint8_t *to, size_t room, size_t *count)
{
	ssize_t got;

	if (input->prefix_bytes)
		room = MIN(room, subtract_or_zero(input->prefix_bytes, input->produced));
	do
		got = input->prefix_bytes ? pread(input->fd, to, room, (off_t)input->produced)
					  : read(input->fd, to, room);
	while (got < 0 && errno == EINTR);
	if (got < 0)
		return fail_errno("cannot read");
	*count = got;
	return 0;
}

static void close_descriptor(struct input *input)
{
	close(input->fd);
}

int input_adopt(int fd, struct input **input)
{
	struct input *opened = malloc(sizeof(*opened));

	if (!opened) {
		close(fd);
		return fail_memory();
	}
	*opened =
		(struct input){ .produce = read_descriptor, .release = close_descriptor, .fd = fd };
	*input = opened;
	return 0;
}

int input_open(const char *path, struct input **input)
{
	int fd = strcmp(path, "-") != 0 ? open(path, O_RDONLY | O_CLOEXEC)
					: fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 3);

	return fd < 0 ? fail_errno("cannot open") : input_adopt(fd, input);
}

int input_open_prefix(int fd, uint64_t bytes, struct input **input)
{
	int copy = fcntl(fd, F_DUPFD_CLOEXEC, 3);

	if (copy < 0)
		return fail(EMFILE, "cannot open: too many files are open");
	TRY(input_adopt(copy, input));
	(*input)->prefix_bytes = bytes;
	return 0;
}

int input_fill(struct input *input, size_t wanted)
{
	struct u8s *buffer = &input->buffer;

	if (input_available(input) >= wanted || input->finished)
		return 0;
	buffer->n = input_available(input);
	if (buffer->n)
		memmove(buffer->v, input->at, buffer->n);
	while (buffer->n < wanted && !input->finished) {
		size_t count = 0;

		/* The buffer grows with what arrives, not with what a length field claims. */
		TRY(vec_reserve(buffer, buffer->n + INPUT_READ_SIZE + INPUT_SLACK));
		input->at = buffer->v;
		input->end = buffer->v + buffer->n;
		TRY(input->produce(input, buffer->v + buffer->n, INPUT_READ_SIZE, &count));
		buffer->n += count;
		input->end += count;
		input->produced += count;
		input->finished = !count;
	}
	memset(buffer->v + buffer->n, 0, INPUT_SLACK);
	return 0;
}

uint64_t input_file_size(const struct input *input)
{
	struct stat status;

	if (input->inner || fstat(input->fd, &status) < 0 || !S_ISREG(status.st_mode))
		return 0;
	return input->prefix_bytes ? input->prefix_bytes : (uint64_t)status.st_size;
}

int input_seek(struct input *input, uint64_t offset)
{
	if (lseek(input->fd, (off_t)offset, SEEK_SET) < 0)
		return fail_errno("cannot seek");
	input->at = input->end;
	input->finished = false;
	input->produced = offset;
	return 0;
}

void input_close(struct input *input)
{
	while (input) {
		struct input *inner = input->inner;

		input->release(input);
		free(input->buffer.v);
		free(input);
		input = inner;
	}
}

/*
 * The .ptrail reader. Checksums would stop nearly every mutation at the door,
 * so unless the first byte's top bit is set, the input is the content of the
 * frames, which this packs. A seed is thus just a trace after zstd -d.
 */
#include "exercise.h"
#include "trace/frame.h"

/* Where a seed's first data frame and its index begin. */
static size_t frame_end(const uint8_t *data, size_t size)
{
	const uint8_t *next = memmem(data, size, "]}D", 3);

	if (next)
		return next + 2 - data;
	next = memmem(data + 1, size - 1, "X\1\1", 3);
	return next ? (size_t)(next - data) : size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static ZSTD_CCtx *zstd;
	const struct pagetrail_options options = { .format = "ptrail" };
	struct buffer file = { 0 };
	struct u8s packed = { 0 };
	uint8_t trailer[TRAILER_SIZE];

	if (!size)
		return 0;
	if (data[0] & 128) {
		exercise(data + 1, size - 1, options, data[0]);
		return 0;
	}
	if (!zstd)
		zstd = ZSTD_createCCtx();
	trailer_pack(0, trailer);
	for (size_t at = 1, length; at < size; at += length) {
		length = frame_end(data + at, size - at);
		trailer_pack(file.n, trailer);
		frame_pack(zstd, 1, &(struct buffer){ .v = (uint8_t *)data + at, .n = length },
			   &packed);
		put_bytes(&file, packed.v, packed.n);
	}
	put_bytes(&file, trailer, sizeof(trailer));
	exercise(file.v, file.n, options, data[0]);
	free(file.v);
	free(packed.v);
	return 0;
}

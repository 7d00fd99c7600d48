#include "trace/frame.h"

#include <zlib.h>

/* Both are skippable frames to zstd: a magic number, then the size of what follows. */
static const uint8_t envelope_start[8] = { 0x57, 0x2a, 0x4d, 0x18, ENVELOPE_SIZE - 8 };
static const uint8_t trailer_start[8] = { 0x58, 0x2a, 0x4d, 0x18, TRAILER_SIZE - 8 };

/* Fewer trailing zeros than this could be a damaged checksum or length. */
#define LOST_TAIL_MIN 16

static void seal(uint8_t *bytes, size_t size)
{
	store_le(bytes + size - 4, crc32(0, bytes, size - 4), 4);
}

static bool is_sealed(const uint8_t *bytes, const uint8_t start[8], size_t size)
{
	return !memcmp(bytes, start, 8) && load_le32(bytes + size - 4) == crc32(0, bytes, size - 4);
}

int frame_pack(ZSTD_CCtx *context, int level, const struct buffer *content, struct u8s *out)
{
	size_t room = ZSTD_compressBound(content->n), size;

	TRY(buffer_status(content));
	if (room > FRAME_SIZE_MAX)
		return fail(E2BIG, "a snapshot is too large to store: the limit is 1 GiB, encoded");
	TRY(vec_reserve(out, ENVELOPE_SIZE + room));
	ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, level);
	ZSTD_CCtx_setParameter(context, ZSTD_c_checksumFlag, 1);
	size = ZSTD_compress2(context, out->v + ENVELOPE_SIZE, room, content->v, content->n);
	if (ZSTD_isError(size))
		return fail(EIO, "zstd cannot compress: %s", ZSTD_getErrorName(size));
	memcpy(out->v, envelope_start, 8);
	store_le(out->v + 8, size, 4);
	seal(out->v, ENVELOPE_SIZE);
	out->n = ENVELOPE_SIZE + size;
	return 0;
}

void trailer_pack(uint64_t index_offset, uint8_t trailer[TRAILER_SIZE])
{
	memcpy(trailer, trailer_start, 8);
	store_le(trailer + 8, index_offset, 8);
	seal(trailer, TRAILER_SIZE);
}

bool trailer_unpack(const uint8_t *trailer, uint64_t *index_offset)
{
	*index_offset = load_le64(trailer + 8);
	return is_sealed(trailer, trailer_start, TRAILER_SIZE);
}

bool frame_detect(const struct input *input)
{
	size_t available = input_available(input), differences = 0;

	if (available < 8)
		return available && !memcmp(input->at, envelope_start, available);
	for (size_t i = 0; i < 8; i++)
		differences += input->at[i] != envelope_start[i];
	return differences <= 1;
}

/*
 * After a power failure a file can end in zeros where its last sectors never
 * reached the disk. That is a cut if they reach back into the `size` bytes that
 * failed to read.
 */
static int cut_or_damaged(struct input *input, size_t size)
{
	size_t from = size - 1;

	if (input->at[from])
		return FRAME_DAMAGED;
	TRY(input_fill(input, size + 64 * MIB));
	for (size_t i = size; i < input_available(input); i++)
		if (input->at[i])
			return FRAME_DAMAGED;
	while (from && !input->at[from - 1])
		from--;
	if (!input->finished)
		return FRAME_DAMAGED;
	return !from || input_available(input) - from >= LOST_TAIL_MIN ? FRAME_CUT : FRAME_DAMAGED;
}

static int read_trailer(struct input *input)
{
	uint64_t index_offset;

	TRY(input_fill(input, TRAILER_SIZE + 1));
	if (input_available(input) < TRAILER_SIZE)
		return FRAME_CUT;
	if (!trailer_unpack(input->at, &index_offset))
		return cut_or_damaged(input, TRAILER_SIZE);
	input->at += TRAILER_SIZE;
	return input_available(input) ? FRAME_DAMAGED : FRAME_TRAILER;
}

int frame_read(ZSTD_DCtx *context, struct input *input, struct u8s *content)
{
	unsigned long long claimed;
	size_t size;

	TRY(input_fill(input, ENVELOPE_SIZE));
	if (input_available(input) < ENVELOPE_SIZE)
		return FRAME_CUT;
	if (input_starts_with(input, trailer_start, 8))
		return read_trailer(input);
	size = load_le32(input->at + 8);
	if (!is_sealed(input->at, envelope_start, ENVELOPE_SIZE) || size > FRAME_SIZE_MAX)
		return cut_or_damaged(input, ENVELOPE_SIZE);
	TRY(input_fill(input, ENVELOPE_SIZE + size));
	if (input_available(input) < ENVELOPE_SIZE + size)
		return FRAME_CUT;
	claimed = ZSTD_getFrameContentSize(input->at + ENVELOPE_SIZE, size);
	if (!claimed || claimed > FRAME_SIZE_MAX)
		return cut_or_damaged(input, ENVELOPE_SIZE + size);
	TRY(vec_reserve(content, claimed));
	content->n = claimed;
	if (ZSTD_decompressDCtx(context, content->v, claimed, input->at + ENVELOPE_SIZE, size) !=
	    claimed)
		return cut_or_damaged(input, ENVELOPE_SIZE + size);
	input->at += ENVELOPE_SIZE + size;
	return FRAME_READ;
}

int frame_resynchronize(struct input *input)
{
	do {
		input->at += input_available(input) > 0;
		TRY(input_fill(input, TRAILER_SIZE));
	} while (input_available(input) >= TRAILER_SIZE &&
		 !is_sealed(input->at, envelope_start, ENVELOPE_SIZE) &&
		 !is_sealed(input->at, trailer_start, TRAILER_SIZE));
	return 0;
}

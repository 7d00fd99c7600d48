#include "trace/frame.h"

#include <zlib.h>

/* Both are skippable frames to zstd: a magic number, then the size of what follows. */
static const uint8_t envelope_start[8] = { 0x57, 0x2a, 0x4d, 0x18, ENVELOPE_SIZE - 8 };
static const uint8_t trailer_start[8] = { 0x58, 0x2a, 0x4d, 0x18, TRAILER_SIZE - 8 };

/* Fewer trailing zeros than this could be a damaged checksum or length. */
#define LOST_TAIL_MIN 16
/* Detection looks past a skippable frame of up to this size. */
#define SKIPPABLE_SEEN_MAX MIB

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

/* The low 4 bits of the magic number are the kind. */
static bool is_skippable(uint32_t magic)
{
	return (magic & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START;
}

bool starts_skippable_frame(const struct input *input)
{
	return input_available(input) >= 4 && is_skippable(load_le32(input->at));
}

/* Whether the frame behind the first envelope begins as a header does. */
static int holds_header(const struct input *input)
{
	char start[sizeof(HEADER_MAGIC) - 1];
	ZSTD_inBuffer in = { input->at + ENVELOPE_SIZE, input_available(input) - ENVELOPE_SIZE };
	ZSTD_outBuffer out = { start, sizeof(start) };
	ZSTD_DCtx *context = ZSTD_createDCtx();

	if (!context)
		return fail_memory();
	ZSTD_decompressStream(context, &out, &in);
	ZSTD_freeDCtx(context);
	return out.pos == sizeof(start) && !memcmp(start, HEADER_MAGIC, sizeof(start));
}

/* Another tool's skippable frame can be one byte from an envelope, or none. What follows tells. */
static int is_damaged_envelope(struct input *input)
{
	uint64_t next = 8 + (uint64_t)load_le32(input->at + 4);

	if (!starts_skippable_frame(input))
		return 1;
	TRY(input_fill(input, MIN(next, SKIPPABLE_SEEN_MAX) + ZSTD_BLOCKSIZE_MAX));
	if (next + 4 > input_available(input) ? input->finished
					      : load_le32(input->at + next) != ZSTD_MAGICNUMBER &&
							!is_skippable(load_le32(input->at + next)))
		return 1;
	return input_available(input) < ENVELOPE_SIZE ? 1 : holds_header(input);
}

int frame_detect(struct input *input)
{
	size_t available, differences = 0;

	/* A recording in a pipe comes slowly, so a sound envelope must be enough. */
	TRY(input_fill(input, ENVELOPE_SIZE));
	available = input_available(input);
	if (available < 8)
		return available && !memcmp(input->at, envelope_start, available);
	if (available >= ENVELOPE_SIZE && is_sealed(input->at, envelope_start, ENVELOPE_SIZE))
		return 1;
	for (size_t i = 0; i < 8; i++)
		differences += input->at[i] != envelope_start[i];
	return differences <= 1 ? is_damaged_envelope(input) : 0;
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

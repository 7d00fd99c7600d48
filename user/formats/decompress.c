/* The four libraries are used directly, because libarchive does not verify gzip's checksum. */
#include "formats/filter.h"
#include "trace/frame.h"

#define ZLIB_CONST
#include <bzlib.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>

#ifndef WINDOW_LOG_MAX
#define WINDOW_LOG_MAX 31
#endif

enum step {
	STEP_MORE,
	STEP_END,
	STEP_BAD
};

/* A codec lowers the sizes by what it consumes and produces. */
struct transfer {
	const uint8_t *in;
	uint8_t *out;
	size_t in_size, out_size;
};

union state {
	z_stream gzip;
	bz_stream bzip2;
	lzma_stream xz;
	ZSTD_DCtx *zstd;
};

struct codec {
	const char *name, *magic;
	size_t magic_size;
	bool (*start)(union state *state);
	enum step (*step)(union state *state, struct transfer *transfer);
	void (*stop)(union state *state);
	bool allows_trailer; /* its own tool only warns of other bytes after a stream */
};

struct decompressor {
	struct input input;
	const struct codec *codec;
	union state state;
	bool in_stream;
};

static bool gzip_start(union state *state)
{
	/* Adding 16 asks for gzip's header and checksum. */
	return inflateInit2(&state->gzip, 16 + MAX_WBITS) == Z_OK;
}

static bool zlib_start(union state *state)
{
	return inflateInit(&state->gzip) == Z_OK;
}

static enum step gzip_step(union state *state, struct transfer *transfer)
{
	z_stream *stream = &state->gzip;
	int result;

	stream->next_in = transfer->in;
	stream->avail_in = transfer->in_size;
	stream->next_out = transfer->out;
	stream->avail_out = transfer->out_size;
	result = inflate(stream, Z_NO_FLUSH);
	transfer->in_size = stream->avail_in;
	transfer->out_size = stream->avail_out;
	if (result == Z_STREAM_END)
		return STEP_END;
	return result == Z_OK || result == Z_BUF_ERROR ? STEP_MORE : STEP_BAD;
}

static void gzip_stop(union state *state)
{
	inflateEnd(&state->gzip);
}

static bool bzip2_start(union state *state)
{
	return BZ2_bzDecompressInit(&state->bzip2, 0, 0) == BZ_OK;
}

static enum step bzip2_step(union state *state, struct transfer *transfer)
{
	bz_stream *stream = &state->bzip2;
	int result;

	stream->next_in = (char *)transfer->in;
	stream->avail_in = transfer->in_size;
	stream->next_out = (char *)transfer->out;
	stream->avail_out = transfer->out_size;
	result = BZ2_bzDecompress(stream);
	transfer->in_size = stream->avail_in;
	transfer->out_size = stream->avail_out;
	if (result == BZ_STREAM_END)
		return STEP_END;
	return result == BZ_OK ? STEP_MORE : STEP_BAD;
}

static void bzip2_stop(union state *state)
{
	BZ2_bzDecompressEnd(&state->bzip2);
}

static bool xz_start(union state *state)
{
	return lzma_stream_decoder(&state->xz, UINT64_C(1) << WINDOW_LOG_MAX, 0) == LZMA_OK;
}

static enum step xz_step(union state *state, struct transfer *transfer)
{
	lzma_stream *stream = &state->xz;
	lzma_ret result;

	stream->next_in = transfer->in;
	stream->avail_in = transfer->in_size;
	stream->next_out = transfer->out;
	stream->avail_out = transfer->out_size;
	result = lzma_code(stream, LZMA_RUN);
	transfer->in_size = stream->avail_in;
	transfer->out_size = stream->avail_out;
	if (result == LZMA_STREAM_END)
		return STEP_END;
	return result == LZMA_OK || result == LZMA_BUF_ERROR ? STEP_MORE : STEP_BAD;
}

static void xz_stop(union state *state)
{
	lzma_end(&state->xz);
}

static bool zstd_start(union state *state)
{
	state->zstd = ZSTD_createDCtx();
	if (state->zstd)
		ZSTD_DCtx_setParameter(state->zstd, ZSTD_d_windowLogMax, WINDOW_LOG_MAX);
	return state->zstd;
}

static enum step zstd_step(union state *state, struct transfer *transfer)
{
	ZSTD_inBuffer in = { .src = transfer->in, .size = transfer->in_size };
	ZSTD_outBuffer out = { .dst = transfer->out, .size = transfer->out_size };
	size_t result = ZSTD_decompressStream(state->zstd, &out, &in);

	transfer->in_size -= in.pos;
	transfer->out_size -= out.pos;
	if (ZSTD_isError(result))
		return STEP_BAD;
	return result ? STEP_MORE : STEP_END;
}

static void zstd_stop(union state *state)
{
	ZSTD_freeDCtx(state->zstd);
}

static const struct codec codecs[] = {
	{ "gzip", "\x1f\x8b", 2, gzip_start, gzip_step, gzip_stop, true },
	/* DAMON's tool writes this, and its files can be named only once they are inflated. */
	{ "zlib", "\x78\x9c", 2, zlib_start, gzip_step, gzip_stop },
	{ "bzip2", "BZh", 3, bzip2_start, bzip2_step, bzip2_stop, true },
	{ "xz", "\3757zXZ", 5, xz_start, xz_step, xz_stop },
	{ "zstd", "\x28\xb5\x2f\xfd", 4, zstd_start, zstd_step, zstd_stop },
};

static bool is_start_of(const struct codec *codec, const struct input *input)
{
	return input_starts_with(input, codec->magic, codec->magic_size) ||
	       (codec->start == zstd_start && starts_skippable_frame(input));
}

/* Between streams. A part of a magic number is more likely a cut than a trailer. */
static bool is_trailer(const struct codec *codec, const struct input *input)
{
	return codec->allows_trailer &&
	       memcmp(input->at, codec->magic, MIN(input_available(input), codec->magic_size)) != 0;
}

static void stop(struct input *input)
{
	struct decompressor *decompressor = (struct decompressor *)input;

	if (decompressor->in_stream)
		decompressor->codec->stop(&decompressor->state);
	decompressor->in_stream = false;
	memset(&decompressor->state, 0, sizeof(decompressor->state));
}

static int produce(struct input *input, uint8_t *to, size_t room, size_t *count)
{
	struct decompressor *decompressor = (struct decompressor *)input;
	const struct codec *codec = decompressor->codec;
	struct input *inner = input->inner;

	for (*count = 0; !*count;) {
		struct transfer transfer;
		enum step step;
		bool starved;

		TRY(input_fill(inner, decompressor->in_stream ? 1 : codec->magic_size));
		starved = !input_available(inner);
		if (!decompressor->in_stream) {
			if (starved)
				return 0;
			/* Streams may be concatenated, with zeros as padding. */
			if (!*inner->at) {
				inner->at++;
				continue;
			}
			if (is_trailer(codec, inner)) {
				notice("the bytes after the end of the %s data, from byte %" PRIu64
				       " on, are ignored",
				       codec->name, input_offset(inner));
				return 0;
			}
			if (!codec->start(&decompressor->state))
				return fail_memory();
			decompressor->in_stream = true;
		}
		transfer = (struct transfer){ inner->at, to, input_available(inner), room };
		step = codec->step(&decompressor->state, &transfer);
		inner->at = inner->end - transfer.in_size;
		*count = room - transfer.out_size;
		if (step == STEP_BAD)
			return fail(EBADMSG, "the %s data is damaged; get a fresh copy",
				    codec->name);
		if (step == STEP_END)
			stop(input);
		else if (starved && !*count)
			return fail(EBADMSG, "the %s data is truncated; get a whole copy",
				    codec->name);
	}
	return 0;
}

int filter_decompress(struct input **input)
{
	for (size_t i = 0; i < ARRAY_SIZE(codecs); i++) {
		struct decompressor *decompressor;

		if (!is_start_of(&codecs[i], *input))
			continue;
		decompressor = calloc(1, sizeof(*decompressor));
		if (!decompressor)
			return fail_memory();
		decompressor->input =
			(struct input){ .produce = produce, .release = stop, .inner = *input };
		decompressor->codec = &codecs[i];
		*input = &decompressor->input;
		return 1;
	}
	return 0;
}

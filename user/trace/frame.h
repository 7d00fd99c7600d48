/* The framing of a .ptrail file: zstd frames, each behind an envelope. See docs/format.md. */
#ifndef TRACE_FRAME_H
#define TRACE_FRAME_H

#include "base/bytes.h"
#include "trace/input.h"

#include <zstd.h>

#define FORMAT_VERSION 2
#define ENVELOPE_SIZE 16
#define TRAILER_SIZE 20
/* The limit on a frame, before and after decompression. */
#ifndef FRAME_SIZE_MAX
#define FRAME_SIZE_MAX GIB
#endif

/* The first byte of a frame's content. */
enum frame_kind {
	FRAME_HEADER = 'P',
	FRAME_DATA = 'D',
	FRAME_INDEX = 'X'
};
#define HEADER_MAGIC "PTRAIL"

enum frame_result {
	FRAME_READ = 1,
	FRAME_TRAILER, /* the file ends properly */
	FRAME_CUT,     /* the file stops here or within this frame */
	FRAME_DAMAGED,
};

/* Replaces `out` with the envelope and the compressed frame. */
int frame_pack(ZSTD_CCtx *context, int level, const struct buffer *content, struct u8s *out);
void trailer_pack(uint64_t index_offset, uint8_t trailer[TRAILER_SIZE]);
bool trailer_unpack(const uint8_t *trailer, uint64_t *index_offset);

/* Returns 1 if the input starts a .ptrail file, however damaged or short, and otherwise 0. */
int frame_detect(struct input *input);
/* Whether the buffered bytes start any of zstd's 16 kinds of skippable frame. */
bool starts_skippable_frame(const struct input *input);
/* Returns an enum frame_result or an error. Only FRAME_READ and FRAME_TRAILER consume input. */
int frame_read(ZSTD_DCtx *context, struct input *input, struct u8s *content);
/* Moves past damage to the next envelope, the trailer or the end. */
int frame_resynchronize(struct input *input);

#endif

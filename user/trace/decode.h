/*
 * What the two parts of the decoder share. A checksum stops accidents only, so both check
 * everything as if it were hostile.
 */
#ifndef TRACE_DECODE_H
#define TRACE_DECODE_H

#include "trace/codec.h"

/* Far beyond any real trace; it keeps the sums of every consumer from overflowing. */
#define POSITION_MAX (UINT64_C(1) << 62)

/* Each reads the record after its first byte, and updates decoder->spaces. */
int decode_space(struct decoder *decoder);
int decode_mappings(struct decoder *decoder);
int decode_extents(struct decoder *decoder);
/* After a loss, an unknown id gets an address space with no process or mappings. */
int decoder_find_space(struct decoder *decoder, uint64_t id, const struct pagetrail_space **space);

static inline int decode_check(const struct cursor *in)
{
	return in->failed ? fail(EBADMSG, "a frame holds a malformed record") : 0;
}

static inline uint64_t get_bounded(struct cursor *in, uint64_t most)
{
	uint64_t value = get_varint(in);

	in->failed |= value > most;
	return in->failed ? 0 : value;
}

#endif

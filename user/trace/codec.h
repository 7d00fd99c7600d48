/* The content of a data frame: batches to bytes and back. See docs/format.md. */
#ifndef TRACE_CODEC_H
#define TRACE_CODEC_H

#include "base/bytes.h"
#include "trace/stream.h"

enum record_kind {
	RECORD_SPACE = 1,
	RECORD_MAPPINGS,
	RECORD_BATCH,
	RECORD_EXTENTS
};

enum batch_flag {
	BATCH_SNAPSHOT = 1,
	BATCH_WRITES = 2,
	BATCH_TICKS = 4,
	BATCH_PROCESSES = 8,
	BATCH_SECTIONS = 16
};

/* A reader may pass over an unknown section with an odd tag, but not one with an even tag. */
enum section_tag {
	SECTION_END = 0,
	SECTION_COST = 1,
	SECTION_FREED = 2,
	SECTION_OBSERVED = 3,
	SECTION_KINDS = 5,
	SECTION_COUNTERS = 7,
	SECTION_SURGE = 9,
};

enum page_coding {
	CODING_SET,
	CODING_DICTIONARY,
	CODING_DELTA
};

/* In a change of extents, the state is twice the flags, plus this if the pages are held. */
#define EXTENT_HELD 1

#define DICTIONARY_MAX 65536

/* The running position that opens every data frame. */
struct frame_start {
	uint64_t number;
	bool is_key;	   /* address spaces are defined afresh, so reading can start here */
	uint64_t tick;	   /* references so far, before any reduction */
	uint64_t time;	   /* of the previous batch, in the header's time_unit_ns */
	uint64_t snapshot; /* the number of the next one */
	uint64_t sample;   /* of every snapshot in the frame */
};

/* What a record is coded against. It is empty at the start of a frame. */
struct frame_history {
	struct pageset pages, writes, huge;
	struct u64s counts; /* accessed and resident, for each process of the previous batch */
	uint64_t span;	    /* references */
	uint64_t resident, resident_by_kind[PAGETRAIL_KINDS]; /* pages */
};

struct encoder {
	struct trace_header header;
	struct frame_start position;
	struct frame_history history;
	struct space_table spaces;
	struct map dictionary;
	bool dictionary_full;
	struct pageset set, difference;
	struct u64s keys;
	struct buffer scratch, sections, out;
};

struct decoder {
	const struct trace_header *header;
	uint64_t version;
	bool after_loss; /* definitions of address spaces may be missing */
	struct cursor in;
	struct frame_start position;
	struct frame_history history;
	struct space_table spaces;
	struct u64s dictionary;
	struct pageset set;
	struct u64s kept; /* indexes of mappings */
	struct mappings mappings;
	struct extent_list changes, extents;
	struct references references;
	struct held_batch batch;
};

void history_clear(struct frame_history *history);
void history_free(struct frame_history *history);

void put_set(struct buffer *out, const struct pageset *set);
int get_set(struct cursor *in, struct pageset *set);

/* Starts a new frame in encoder->out. */
void encoder_start_frame(struct encoder *encoder, bool is_key);
/* `set`, if not NULL, stands in for the batch's pages. */
int encode_batch(struct encoder *encoder, const struct pagetrail_batch *batch,
		 const struct pageset *set);
/* For encode_batch(): writes what has changed in the address space since it was last written. */
int encode_space(struct encoder *encoder, const struct pagetrail_space *space);
void encoder_free(struct encoder *encoder);

/* The content must last until the frame has been decoded. */
int decoder_start_frame(struct decoder *decoder, const struct u8s *content);
/* Returns 1 with a batch, 0 at the end of the frame, or an error. */
int decode_batch(struct decoder *decoder, struct pagetrail_batch *batch);
void decoder_free(struct decoder *decoder);

#endif

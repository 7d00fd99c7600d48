#include "trace/writer.h"

#include "trace/codec.h"
#include "trace/frame.h"

/* Snapshots make small frames, for seeking and for the collector's memory. */
#define SNAPSHOT_FRAME_BYTES MIB
#define SEQUENCE_FRAME_BYTES (8 * MIB)
/* A frame is a key frame once this much has passed since the last. */
#define KEY_BYTES MIB
#define KEY_SNAPSHOTS 2048

#define FAST_LEVEL 1
#define THOROUGH_LEVEL 12
/* A thorough search pays only where a fast one already shrinks the frame this many times. */
#define THOROUGH_FROM_RATIO 8

struct writer {
	struct sink sink;
	struct outfile *file;
	ZSTD_CCtx *zstd; /* NULL until a frame needs it */
	struct encoder encoder;
	struct u8s packed;
	struct buffer index;
	bool prefers_speed;
	uint64_t key_frames, bytes_since_key, snapshots_since_key;
	uint64_t references;
};

static int write_frame(struct writer *writer, struct buffer *content)
{
	if (!writer->zstd && !(writer->zstd = ZSTD_createCCtx()))
		return fail_memory();
	TRY(frame_pack(writer->zstd, FAST_LEVEL, content, &writer->packed));
	if (!writer->prefers_speed && !writer->encoder.header.has_snapshots &&
	    content->n / writer->packed.n >= THOROUGH_FROM_RATIO)
		TRY(frame_pack(writer->zstd, THOROUGH_LEVEL, content, &writer->packed));
	writer->bytes_since_key += content->n;
	content->n = 0;
	return outfile_write(writer->file, writer->packed.v, writer->packed.n);
}

static int close_frame(struct writer *writer)
{
	return writer->encoder.out.n ? write_frame(writer, &writer->encoder.out) : 0;
}

static uint64_t sample_of(const struct writer *writer, const struct pagetrail_batch *batch)
{
	const struct trace_header *header = &writer->encoder.header;

	return header->sample_varies ? batch->snapshot->sample : header->sample;
}

static void open_frame(struct writer *writer, const struct pagetrail_batch *batch)
{
	struct encoder *encoder = &writer->encoder;
	bool is_key = !writer->key_frames || writer->bytes_since_key >= KEY_BYTES ||
		      writer->snapshots_since_key >= KEY_SNAPSHOTS;

	if (!writer->key_frames)
		encoder->position.tick = batch->tick;
	if (is_key) {
		put_varint(&writer->index, writer->file->size);
		put_varint(&writer->index, encoder->position.number);
		put_varint(&writer->index, batch->time_ns / encoder->header.time_unit_ns);
		writer->key_frames++;
		writer->bytes_since_key = writer->snapshots_since_key = 0;
	}
	encoder->position.sample = sample_of(writer, batch);
	put_byte(&encoder->out, FRAME_DATA);
	encoder_start_frame(encoder, is_key);
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	struct writer *writer = (struct writer *)sink;
	struct buffer *out = &writer->encoder.out;
	json_t *json = header_to_json(header);
	char *text = json_dumps(json, JSON_COMPACT);

	json_decref(json);
	if (!text)
		return fail_memory();
	writer->encoder.header = *header;
	writer->encoder.position.sample = header->sample;
	put_bytes(out, HEADER_MAGIC, strlen(HEADER_MAGIC));
	put_varint(out, FORMAT_VERSION);
	put_bytes(out, text, strlen(text));
	free(text);
	return write_frame(writer, out);
}

int writer_put_set(struct sink *sink, const struct pagetrail_batch *batch,
		   const struct pageset *set)
{
	struct writer *writer = (struct writer *)sink;
	struct encoder *encoder = &writer->encoder;

	if (sample_of(writer, batch) != encoder->position.sample)
		TRY(close_frame(writer));
	if (!encoder->out.n)
		open_frame(writer, batch);
	TRY(encode_batch(encoder, batch, set));
	writer->references += batch->count;
	writer->snapshots_since_key += batch->snapshot != NULL;
	if (encoder->out.n >= (batch->snapshot ? SNAPSHOT_FRAME_BYTES : SEQUENCE_FRAME_BYTES) ||
	    writer->snapshots_since_key >= KEY_SNAPSHOTS)
		return close_frame(writer);
	return 0;
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	return writer_put_set(sink, batch, NULL);
}

void writer_prefer_speed(struct sink *sink)
{
	((struct writer *)sink)->prefers_speed = true;
}

uint64_t writer_pending(const struct sink *sink)
{
	return ((const struct writer *)sink)->encoder.out.n;
}

uint64_t writer_references(const struct sink *sink)
{
	return ((const struct writer *)sink)->references;
}

int writer_sync(struct sink *sink)
{
	struct writer *writer = (struct writer *)sink;

	TRY(close_frame(writer));
	/* A recorder of many cgroups has many writers, and most wait long for their next frame. */
	ZSTD_freeCCtx(writer->zstd);
	writer->zstd = NULL;
	return outfile_sync(writer->file);
}

static int finish(struct sink *sink)
{
	struct writer *writer = (struct writer *)sink;
	struct buffer *out = &writer->encoder.out;
	uint8_t trailer[TRAILER_SIZE];

	TRY(close_frame(writer));
	TRY(buffer_status(&writer->index));
	trailer_pack(writer->file->size, trailer);
	put_byte(out, FRAME_INDEX);
	put_varint(out, writer->encoder.position.number);
	put_varint(out, writer->key_frames);
	put_bytes(out, writer->index.v, writer->index.n);
	put_varint(out, writer->encoder.position.sample);
	TRY(write_frame(writer, out));
	return outfile_write(writer->file, trailer, sizeof(trailer));
}

static void free_writer(struct sink *sink)
{
	struct writer *writer = (struct writer *)sink;

	ZSTD_freeCCtx(writer->zstd);
	encoder_free(&writer->encoder);
	free(writer->packed.v);
	free(writer->index.v);
	free(writer);
}

int writer_new(struct outfile *file, struct sink **sink)
{
	struct writer *writer = calloc(1, sizeof(*writer));

	if (!writer)
		return fail_memory();
	writer->sink = (struct sink){ begin, put, finish, free_writer };
	writer->file = file;
	*sink = &writer->sink;
	return 0;
}

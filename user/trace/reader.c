#include "trace/reader.h"

#include "base/outfile.h"
#include "base/units.h"
#include "trace/codec.h"
#include "trace/frame.h"
#include "trace/sample.h"

#include <unistd.h>

struct reader {
	struct source source;
	struct input *input;
	char *name;
	bool skip_damaged;
	ZSTD_DCtx *zstd;
	struct u8s content;
	int pending; /* the result of a frame_read() that has not been acted on, or 0 */
	struct decoder decoder;
	uint64_t next_number;
	bool after_seek, has_index, finished;
	uint64_t damage_offset; /* of damage whose extent is not yet known, or 0 */
};

static int parse_header(struct reader *reader)
{
	struct cursor in = { .at = reader->content.v,
			     .end = reader->content.v + reader->content.n };
	const uint8_t *magic = get_bytes(&in, strlen(HEADER_MAGIC));
	uint64_t version = get_varint(&in);
	json_t *json;
	int error;

	if (in.failed || !version || memcmp(magic, HEADER_MAGIC, strlen(HEADER_MAGIC)) != 0)
		return fail(EBADMSG, "it does not start with a .ptrail header");
	if (version > FORMAT_VERSION)
		return fail(ENOTSUP,
			    "it has format version %" PRIu64
			    ", and this pagetrail reads up to version %d; use a newer one",
			    version, FORMAT_VERSION);
	reader->decoder.version = version;
	json = json_loadb((const char *)in.at, in.end - in.at, 0, NULL);
	error = header_from_json(json, &reader->source.header);
	json_decref(json);
	return error;
}

/* The last of the leading header frames counts. */
static int read_headers(struct reader *reader)
{
	int result = frame_read(reader->zstd, reader->input, &reader->content);

	TRY(result);
	if (result != FRAME_READ)
		return fail(EBADMSG, "its header is %s, so nothing in it can be read",
			    result == FRAME_CUT ? "truncated" : "damaged");
	do {
		TRY(parse_header(reader));
		result = frame_read(reader->zstd, reader->input, &reader->content);
	} while (result == FRAME_READ && reader->content.v[0] == FRAME_HEADER);
	reader->pending = result;
	return MIN(result, 0);
}

static int refuse_damage(const struct reader *reader, uint64_t offset)
{
	if (reader->skip_damaged)
		return 0;
	return fail(EBADMSG, "it is damaged at byte %" PRIu64 "; --skip-damaged reads the rest",
		    offset);
}

/* Accounts for the frames between the last one read and frame `number`. */
static int note_loss(struct reader *reader, uint64_t number, const struct frame_start *before,
		     const struct frame_start *after)
{
	uint64_t unit = reader->source.header.time_unit_ns;
	uint64_t lost = subtract_or_zero(number, reader->next_number);

	if (number == reader->next_number && !reader->damage_offset)
		return 0;
	if (number < reader->next_number)
		return fail(EBADMSG, "its frames are out of order");
	TRY(refuse_damage(reader, input_offset(reader->input)));
	reader->source.status.lost_frames += MAX(lost, 1);
	reader->decoder.after_loss = !after || !after->is_key;
	reader->damage_offset = 0;
	if (!reader->name)
		return 0;
	if (after)
		notice("%s: skipped %s damaged frames: %s snapshots and %s references, from %s to "
		       "%s",
		       reader->name, show_count(MAX(lost, 1)).text,
		       show_count(subtract_or_zero(after->snapshot, before->snapshot)).text,
		       show_count(subtract_or_zero(after->tick, before->tick)).text,
		       show_duration(before->time * unit).text,
		       show_duration(after->time * unit).text);
	else
		notice("%s: skipped %s damaged frames: whatever followed %s", reader->name,
		       show_count(MAX(lost, 1)).text, show_duration(before->time * unit).text);
	return 0;
}

static int start_data_frame(struct reader *reader)
{
	struct frame_start before = reader->decoder.position, *after = &reader->decoder.position;

	TRY(decoder_start_frame(&reader->decoder, &reader->content));
	if (reader->next_number && !reader->after_seek &&
	    (after->tick < before.tick || after->time < before.time ||
	     (after->number == reader->next_number && after->tick != before.tick)))
		return fail(EBADMSG, "its frames do not follow one another");
	TRY(note_loss(reader, after->number, &before, after));
	reader->next_number = after->number + 1;
	reader->after_seek = false;
	return 0;
}

static int use_frame(struct reader *reader)
{
	struct cursor in = { .at = reader->content.v + 1,
			     .end = reader->content.v + reader->content.n };

	if (reader->has_index)
		return fail(EBADMSG, "a frame follows its index");
	if (reader->content.v[0] == FRAME_DATA)
		return start_data_frame(reader);
	if (reader->content.v[0] != FRAME_INDEX)
		return fail(EBADMSG, "it holds a frame of an unknown kind");
	reader->has_index = true;
	return note_loss(reader, get_varint(&in), &reader->decoder.position, NULL);
}

static int end_file(struct reader *reader, enum frame_result result)
{
	reader->finished = true;
	if (result == FRAME_TRAILER && !reader->has_index && !reader->damage_offset)
		reader->damage_offset = input_offset(reader->input);
	TRY(note_loss(reader, reader->next_number, &reader->decoder.position, NULL));
	reader->source.status.truncated |= result == FRAME_CUT;
	if (result == FRAME_CUT && reader->name)
		notice("%s is truncated or still being written; it was read up to its last whole "
		       "frame",
		       reader->name);
	return 0;
}

static int advance(struct reader *reader)
{
	int result = reader->pending;

	if (!result)
		result = frame_read(reader->zstd, reader->input, &reader->content);
	reader->pending = 0;
	TRY(result);
	if (result == FRAME_READ)
		return use_frame(reader);
	if (result != FRAME_DAMAGED)
		return end_file(reader, result);
	reader->damage_offset = input_offset(reader->input);
	TRY(refuse_damage(reader, reader->damage_offset));
	return frame_resynchronize(reader->input);
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct reader *reader = (struct reader *)source;

	while (!reader->finished) {
		int result = decode_batch(&reader->decoder, batch);

		if (result)
			return result;
		TRY(advance(reader));
	}
	return 0;
}

/* Leaves `index` empty if the file has no sound one. */
static int load_index(struct reader *reader, uint64_t file_size, struct u8s *index)
{
	struct input *input = reader->input;
	uint64_t offset;
	int result;

	TRY(input_seek(input, file_size - TRAILER_SIZE));
	TRY(input_fill(input, TRAILER_SIZE));
	if (input_available(input) < TRAILER_SIZE || !trailer_unpack(input->at, &offset) ||
	    offset >= file_size)
		return 0;
	TRY(input_seek(input, offset));
	result = frame_read(reader->zstd, input, index);
	if (result != FRAME_READ || index->v[0] != FRAME_INDEX)
		index->n = 0;
	return MIN(result, 0);
}

/* Updates *offset to the last key frame that starts before `time_ns`, if there is one. */
static void search_index(struct reader *reader, const struct u8s *index, uint64_t time_ns,
			 uint64_t *offset)
{
	struct cursor in = { .at = index->v + 1, .end = index->v + index->n };

	get_varint(&in);
	for (size_t left = get_count(&in); left; left--) {
		uint64_t at = get_varint(&in), number = get_varint(&in), time = get_varint(&in);

		if (in.failed || time * reader->source.header.time_unit_ns >= time_ns)
			break;
		*offset = at;
		reader->next_number = number;
		reader->pending = 0;
		reader->after_seek = true;
	}
}

static int seek(struct source *source, uint64_t time_ns)
{
	struct reader *reader = (struct reader *)source;
	uint64_t file_size = input_file_size(reader->input), offset = input_offset(reader->input);
	struct u8s index = { 0 };
	int error;

	if (file_size < TRAILER_SIZE)
		return 0;
	error = load_index(reader, file_size, &index);
	if (!error && index.n)
		search_index(reader, &index, time_ns, &offset);
	free(index.v);
	return error ? error : input_seek(reader->input, offset);
}

/* Replaces an input that cannot seek with a scratch file that holds the rest of it. */
static int spool_input(struct reader *reader)
{
	struct input *input = reader->input;
	int fd = open_scratch_file(), error = MIN(fd, 0);

	while (!error && !(error = input_fill(input, 1)) && input_available(input)) {
		if (write_all(fd, input->at, input_available(input)) < 0)
			error = fail_errno(
				"cannot write a scratch file (TMPDIR chooses its place)");
		input->at = input->end;
	}
	if (error < 0) {
		if (fd >= 0)
			close(fd);
		return error;
	}
	reader->input = NULL;
	input_close(input);
	TRY(input_adopt(fd, &reader->input));
	return input_seek(reader->input, 0);
}

/* The last number of the index is the sample of the last frame. */
static uint64_t sample_in_index(const struct u8s *index)
{
	struct cursor in = { .at = index->v + 1, .end = index->v + index->n };

	get_varint(&in);
	for (size_t left = 3 * get_count(&in); left; left--)
		get_varint(&in);
	return get_varint(&in);
}

/* Reads the start of every data frame from here on. Damage is left for the real reading to meet. */
static int scan_for_sample(struct reader *reader, struct u8s *content, uint64_t *sample)
{
	struct decoder decoder = { .header = &reader->source.header,
				   .version = reader->decoder.version };
	int result;

	if (reader->pending == FRAME_READ && reader->content.v[0] == FRAME_DATA &&
	    decoder_start_frame(&decoder, &reader->content) == 0)
		*sample = decoder.position.sample;
	do {
		result = frame_read(reader->zstd, reader->input, content);
		if (result == FRAME_READ && content->v[0] == FRAME_DATA &&
		    decoder_start_frame(&decoder, content) == 0)
			*sample = decoder.position.sample;
	} while (result == FRAME_READ ||
		 (result == FRAME_DAMAGED && !(result = frame_resynchronize(reader->input))));
	return MIN(result, 0);
}

/* A sample only ever gets sparser, so the last frame has the one that all of the trace supports. */
static int find_sparsest_sample(struct reader *reader)
{
	struct trace_header *header = &reader->source.header;
	uint64_t sample = header->sample, offset, file_size;
	struct u8s content = { 0 };
	int error = 0;

	if (!input_file_size(reader->input))
		TRY(spool_input(reader));
	offset = input_offset(reader->input);
	file_size = input_file_size(reader->input);
	if (file_size >= TRAILER_SIZE)
		error = load_index(reader, file_size, &content);
	if (!error && content.n)
		sample = sample_in_index(&content);
	else if (!error && !(error = input_seek(reader->input, offset)))
		error = scan_for_sample(reader, &content, &sample);
	free(content.v);
	TRY(error);
	if (!sample_is_valid(sample) || !sample_is_nested(header->sample, sample))
		return fail(EBADMSG, "its samples do not fit one another");
	header_thin_sample(header, sample);
	return input_seek(reader->input, offset);
}

static void free_reader(struct source *source)
{
	struct reader *reader = (struct reader *)source;

	input_close(reader->input);
	ZSTD_freeDCtx(reader->zstd);
	decoder_free(&reader->decoder);
	free(reader->content.v);
	free(reader->name);
	free(reader);
}

int reader_new(struct input *input, const char *name, bool skip_damaged, struct source **source)
{
	struct reader *reader = calloc(1, sizeof(*reader));
	int error;

	if (!reader) {
		input_close(input);
		return fail_memory();
	}
	reader->source = (struct source){
		.format = "ptrail", .next = next, .seek = seek, .free = free_reader
	};
	reader->input = input;
	reader->name = name ? strdup(name) : NULL;
	reader->skip_damaged = skip_damaged;
	reader->zstd = ZSTD_createDCtx();
	reader->decoder.header = &reader->source.header;
	error = reader->zstd && (reader->name || !name) ? read_headers(reader) : fail_memory();
	if (!error && reader->source.header.sample_varies)
		error = find_sparsest_sample(reader);
	if (error < 0) {
		free_reader(&reader->source);
		return error;
	}
	*source = &reader->source;
	return 0;
}

int reader_open(const char *path, const char *name, bool skip_damaged, struct source **source)
{
	struct input *input;

	TRY(input_open(path, &input));
	return reader_new(input, name, skip_damaged, source);
}

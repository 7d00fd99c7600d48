/* libCacheSim's oracleGeneral: u32 seconds, u64 id, u32 size, the next request's index from 1. */
#include "base/bytes.h"
#include "formats/format.h"
#include "formats/spool.h"

#define RECORD_SIZE ((size_t)24)
#define AT_ID 4
#define AT_SIZE 12
#define AT_NEXT 16
#define NO_NEXT UINT64_MAX
#define BLOCK_SIZE (BATCH_REFERENCES * RECORD_SIZE)

struct oracle_source {
	struct source source;
	struct input *input;
	char *name; /* for warnings; owned */
	uint64_t tick;
	uint32_t first_second, second;
	bool noted_sizes, noted_zero;
	struct u64s pages;
};

struct oracle_sink {
	struct sink sink;
	struct output *output;
	uint64_t page_size;
	struct spool spool;
	struct map next_request;
	size_t used;
	uint8_t block[BLOCK_SIZE];
};

/* Some of their converters write INT64_MAX for "never". */
static bool is_plausible(const uint8_t *record)
{
	uint64_t next = load_le64(record + AT_NEXT);

	return next == NO_NEXT || next == INT64_MAX || (next && next < UINT64_C(1) << 48);
}

static size_t sample_records(const struct input *input)
{
	return MIN(input_available(input), SAMPLE_BYTES) / RECORD_SIZE;
}

static bool detect(const struct input *input)
{
	for (size_t i = 0; i < sample_records(input); i++)
		if (!is_plausible(input->at + i * RECORD_SIZE))
			return false;
	return sample_records(input);
}

static void note_size(struct oracle_source *oracle, uint32_t size)
{
	if (size && !oracle->noted_sizes)
		notice("%s: the objects' sizes are dropped: each counts as one page of 4 KiB",
		       oracle->name);
	if (!size && !oracle->noted_zero)
		notice("%s: its requests of size 0 are left out, as libCacheSim leaves them",
		       oracle->name);
	oracle->noted_sizes |= size != 0;
	oracle->noted_zero |= size == 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct oracle_source *oracle = (struct oracle_source *)source;
	struct input *input = oracle->input;
	size_t count = 0;

	TRY(input_fill(input, BLOCK_SIZE));
	if (!input_available(input))
		return oracle->tick ? 0 : fail_empty();
	if (input_available(input) < RECORD_SIZE)
		return fail(EBADMSG,
			    "it is truncated: the last oracle record has %zu of its 24 bytes",
			    input_available(input));
	TRY(vec_reserve(&oracle->pages,
			MIN(input_available(input) / RECORD_SIZE, BATCH_REFERENCES)));
	oracle->second = MAX(oracle->second, load_le32(input->at));
	for (; count < BATCH_REFERENCES && input_available(input) >= RECORD_SIZE;
	     input->at += RECORD_SIZE) {
		if (load_le32(input->at) > oracle->second)
			break;
		if (!is_plausible(input->at))
			return fail(EBADMSG,
				    "oracle record %" PRIu64
				    " is damaged: its next request is absurd",
				    input_offset(input) / RECORD_SIZE + 1);
		if (unlikely(load_le32(input->at + AT_SIZE) != DEFAULT_PAGE_SIZE))
			note_size(oracle, load_le32(input->at + AT_SIZE));
		if (load_le32(input->at + AT_SIZE))
			oracle->pages.v[count++] = load_le64(input->at + AT_ID);
	}
	*batch = (struct pagetrail_batch){ .count = count,
					   .pages = oracle->pages.v,
					   .tick = oracle->tick,
					   .span = count,
					   .time_ns = (oracle->second - oracle->first_second) *
						      SECOND };
	oracle->tick += count;
	return 1;
}

static void free_source(struct source *source)
{
	struct oracle_source *oracle = (struct oracle_source *)source;

	input_close(oracle->input);
	free(oracle->pages.v);
	free(oracle->name);
	free(oracle);
}

static int open_oracle(struct input *input, const char *name, uint64_t page_size,
		       struct source **source)
{
	struct oracle_source *oracle = calloc(1, sizeof(*oracle));

	if (oracle)
		oracle->name = strdup(name);
	if (!oracle || !oracle->name) {
		free(oracle);
		input_close(input);
		return fail_memory();
	}
	oracle->source = (struct source){ .format = "oracle",
					  .header = header_new("oracle"),
					  .next = next,
					  .free = free_source };
	oracle->input = input;
	if (sample_records(input))
		oracle->first_second = oracle->second = load_le32(input->at);
	oracle->source.header.has_time = true;
	*source = &oracle->source;
	return 0;
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	((struct oracle_sink *)sink)->page_size = header->page_size;
	return 0;
}

static int store_block(struct oracle_sink *oracle)
{
	TRY(spool_write(&oracle->spool, oracle->spool.size, oracle->block, oracle->used));
	oracle->used = 0;
	return 0;
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct oracle_sink *oracle = (struct oracle_sink *)sink;

	for (size_t i = 0; i < batch->count; i++) {
		uint8_t *record = oracle->block + oracle->used;

		store_le(record, batch->time_ns / SECOND, 4);
		store_le(record + AT_ID, batch->pages[i], 8);
		store_le(record + AT_SIZE, oracle->page_size, 4);
		oracle->used += RECORD_SIZE;
		if (oracle->used == BLOCK_SIZE)
			TRY(store_block(oracle));
	}
	return 0;
}

/* Fills in the next requests of one block. Blocks must come last to first. */
static int link_block(struct oracle_sink *oracle, uint64_t offset, size_t size)
{
	TRY(spool_read(&oracle->spool, offset, oracle->block, size));
	for (size_t at = size; at; at -= RECORD_SIZE) {
		uint8_t *record = oracle->block + at - RECORD_SIZE;
		uint64_t page = load_le64(record + AT_ID),
			 later = map_get(&oracle->next_request, page);

		store_le(record + AT_NEXT, later ? later : NO_NEXT, 8);
		TRY(map_set(&oracle->next_request, page, (offset + at) / RECORD_SIZE));
	}
	return spool_write(&oracle->spool, offset, oracle->block, size);
}

static int finish(struct sink *sink)
{
	struct oracle_sink *oracle = (struct oracle_sink *)sink;

	TRY(store_block(oracle));
	for (uint64_t end = oracle->spool.size; end; end -= MIN(end, BLOCK_SIZE))
		TRY(link_block(oracle, end - MIN(end, BLOCK_SIZE), MIN(end, BLOCK_SIZE)));
	for (uint64_t offset = 0; offset < oracle->spool.size; offset += BLOCK_SIZE) {
		size_t size = MIN(oracle->spool.size - offset, BLOCK_SIZE);

		TRY(spool_read(&oracle->spool, offset, oracle->block, size));
		TRY(output_write(oracle->output, oracle->block, size));
	}
	return output_finish(oracle->output);
}

static void free_sink(struct sink *sink)
{
	struct oracle_sink *oracle = (struct oracle_sink *)sink;

	spool_free(&oracle->spool);
	map_free(&oracle->next_request);
	free(oracle);
}

static int create(struct output *output, uint64_t memory_budget, struct sink **sink)
{
	struct oracle_sink *oracle = calloc(1, sizeof(*oracle));

	if (!oracle)
		return fail_memory();
	oracle->sink = (struct sink){ begin, put, finish, free_sink };
	oracle->output = output;
	oracle->spool.budget = memory_budget;
	*sink = &oracle->sink;
	return 0;
}

const struct format format_oracle = {
	.name = "oracle",
	.detect = detect,
	.open = open_oracle,
	.create = create,
};

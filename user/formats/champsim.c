/* ChampSim: one record of 64 bytes for each instruction. An address of 0 is an unused slot. */
#include "formats/champsim.h"
#include "base/bytes.h"

#define NAME "champsim"
#define NAME_WITH_CODE "champsim-code"
#define RECORD_SIZE ((size_t)64)
#define AT_IS_BRANCH 8
#define AT_IS_TAKEN 9
#define AT_WRITES 16
#define AT_READS 32
#define SLOT_SIZE 8

struct champsim {
	struct source source;
	struct input *input;
	bool keeps_code; /* the fetch of each instruction is a reference */
	uint64_t tick;
	struct references references;
};

/* An address has its top byte all zeros or all ones. */
static bool is_top_byte(uint8_t byte)
{
	return byte == 0 || byte == 0xff;
}

static bool is_plausible(const uint8_t *record)
{
	return load_le64(record) && is_top_byte(record[SLOT_SIZE - 1]) &&
	       record[AT_IS_BRANCH] <= 1 && record[AT_IS_TAKEN] <= 1;
}

bool champsim_has_records_of(const struct input *input, size_t size)
{
	size_t count = MIN(input_available(input), SAMPLE_BYTES) / size;

	for (size_t i = 0; i < count; i++)
		if (!is_plausible(input->at + i * size))
			return false;
	/* A short gzip file can pass so far, but has no addresses where both layouts do. */
	for (size_t top = AT_READS - 1; count && top < RECORD_SIZE; top += SLOT_SIZE)
		if (!is_top_byte(input->at[top]))
			return false;
	return count;
}

static bool detect(const struct input *input)
{
	return champsim_has_records_of(input, RECORD_SIZE);
}

static int add_slots(struct champsim *champsim, const uint8_t *slot, const uint8_t *end, bool write)
{
	unsigned shift = __builtin_ctzll(champsim->source.header.page_size);

	for (; slot < end; slot += SLOT_SIZE)
		if (load_le64(slot))
			TRY(references_add(&champsim->references, load_le64(slot) >> shift, write,
					   0));
	return 0;
}

/* An instruction is fetched, then reads, and then writes. */
static int read_record(struct champsim *champsim)
{
	struct input *input = champsim->input;
	const uint8_t *record = input->at;

	if (input_available(input) < RECORD_SIZE)
		return fail(EBADMSG,
			    "it is truncated: the last champsim record has %zu of its 64 bytes",
			    input_available(input));
	if (!is_plausible(record))
		return fail(EBADMSG,
			    "champsim record %" PRIu64
			    " is damaged: its instruction's address or branch flags are absurd",
			    input_offset(input) / RECORD_SIZE + 1);
	input->at += RECORD_SIZE;
	if (champsim->keeps_code)
		TRY(add_slots(champsim, record, record + SLOT_SIZE, false));
	TRY(add_slots(champsim, record + AT_READS, record + RECORD_SIZE, false));
	return add_slots(champsim, record + AT_WRITES, record + AT_READS, true);
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct champsim *champsim = (struct champsim *)source;
	struct references *references = &champsim->references;

	references_clear(references);
	while (references->pages.n < BATCH_REFERENCES) {
		TRY(input_fill(champsim->input, RECORD_SIZE));
		if (!input_available(champsim->input))
			break;
		TRY(read_record(champsim));
	}
	if (!references->pages.n)
		return champsim->tick ? 0 : fail_empty();
	*batch = (struct pagetrail_batch){ .tick = champsim->tick, .span = references->pages.n };
	references_lend(references, batch);
	champsim->tick += batch->span;
	return 1;
}

static void free_source(struct source *source)
{
	struct champsim *champsim = (struct champsim *)source;

	input_close(champsim->input);
	references_free(&champsim->references);
	free(champsim);
}

static int open_as(const char *name, bool keeps_code, struct input *input, uint64_t page_size,
		   struct source **source)
{
	struct champsim *champsim = calloc(1, sizeof(*champsim));

	if (!champsim) {
		input_close(input);
		return fail_memory();
	}
	champsim->source = (struct source){
		.format = name, .header = header_new(name), .next = next, .free = free_source
	};
	champsim->source.header.page_size = page_size ? page_size : DEFAULT_PAGE_SIZE;
	champsim->source.header.has_writes = champsim->references.has_writes = true;
	champsim->input = input;
	champsim->keeps_code = keeps_code;
	*source = &champsim->source;
	return 0;
}

static int open_data(struct input *input, const char *name, uint64_t page_size,
		     struct source **source)
{
	notice("%s: the fetches of instructions are left out; --from champsim-code keeps them",
	       name);
	return open_as(NAME, false, input, page_size, source);
}

static int open_with_code(struct input *input, const char *name, uint64_t page_size,
			  struct source **source)
{
	return open_as(NAME_WITH_CODE, true, input, page_size, source);
}

const struct format format_champsim = {
	.name = NAME,
	.detect = detect,
	.open = open_data,
};

const struct format format_champsim_code = {
	.name = NAME_WITH_CODE,
	.open = open_with_code,
};

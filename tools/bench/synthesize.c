/*
 * Writes synthetic traces with known contents to standard output.
 *
 *   synthesize zipf REFERENCES PAGES     Zipf 0.9, as .ptrail
 *   synthesize phases SNAPSHOTS [K]      a recording, through SAD if K is given
 *   synthesize terabyte SNAPSHOTS N      a recording of one page in N of 1 TiB
 *   synthesize service SNAPSHOTS         a recording that knows what is resident
 *
 * The service has a snapshot every second, of about 8,000 of its 65,536 resident pages. Half are
 * always touched. The others are drawn anew each time, from parts of the heap that are touched with
 * probabilities from 1/2 down to 1/4,096 and that move up by 64 pages a minute. A quarter of the
 * heap is never touched. Every ten seconds a buffer of 64 pages is freed, or comes back.
 *
 * The terabyte has a snapshot every 10 s, which touches a page at a fraction x of
 * the way up its heap with probability (1 - x)^4. The other recording has a snapshot every 100 ms
 * and 10,000 resident pages. Its stack's 10 pages are always touched. In turns of 300 snapshots, so
 * are the heap's first 100 pages, then its next 400, then its next 200.
 */
#include "base/random.h"
#include "model/distribution.h"
#include "reduce/reducer.h"
#include "trace/sample.h"
#include "trace/writer.h"

#include <math.h>

#define INTERVAL (100 * MILLISECOND)
/* 2023-11-14 22:13:20 UTC */
#define START_UNIX_NS (1700000000 * SECOND)
#define PHASE_SNAPSHOTS 300
#define CHECKPOINT_SNAPSHOTS 600
#define SYNC_SNAPSHOTS 30
#define HEAP UINT64_C(0x10000)
#define STACK UINT64_C(0x7ffff0000)
#define RESIDENT 10000
/* The service's heap, in words of 64 pages. */
#define SERVICE_WORDS UINT64_C(1024)
#define HOT_WORDS 64
#define DRAWN_WORDS 704
#define WORDS_FOR_EACH_ODDS 60

static int write_zipf(struct sink *writer, uint64_t count, uint64_t pages,
		      struct distribution *ranks)
{
	struct trace_header header = header_new("zipf");
	static uint64_t keys[BATCH_REFERENCES];
	uint64_t seed = 1;

	for (uint64_t rank = 1; rank <= pages; rank++)
		TRY(vec_push(ranks, (struct bin){ rank, rank, pow((double)rank, -0.9) }));
	TRY(distribution_seal(ranks));
	TRY(writer->begin(writer, &header));
	for (struct pagetrail_batch batch = { .pages = keys }; batch.tick < count;
	     batch.tick += batch.span) {
		batch.span = batch.count = MIN(count - batch.tick, BATCH_REFERENCES);
		/* An odd multiplier scatters the ranks over a power of two of pages. */
		for (size_t i = 0; i < batch.count; i++)
			keys[i] = distribution_at(ranks,
						  random_unit(&seed) * distribution_total(ranks)) *
				  2654435761 % pages;
		TRY(writer->put(writer, &batch));
	}
	return writer->finish(writer);
}

struct recording {
	struct sink *writer, *sad;
	const struct pagetrail_space *space;
	struct pageset set;
	struct u64s keys;
	uint64_t tick;
};

static int write_snapshot(struct recording *recording, uint64_t index)
{
	static const uint64_t first[] = { 0, 100, 500 }, count[] = { 100, 400, 200 };
	uint64_t phase = index / PHASE_SNAPSHOTS % 3, accessed = count[phase] + 10;
	struct pagetrail_snapshot snapshot = { .index = index,
					       .interval_ns = INTERVAL,
					       .cost_ns = (200 + mix64(index) % 50) * MICROSECOND,
					       .accessed = accessed,
					       .resident = RESIDENT };
	struct pagetrail_process process = { recording->space, accessed, RESIDENT };
	struct pagetrail_batch batch = { .count = accessed,
					 .tick = recording->tick,
					 .span = accessed,
					 .time_ns = (index + 1) * INTERVAL,
					 .snapshot = &snapshot,
					 .process_count = 1,
					 .processes = &process };

	recording->set.n = 0;
	recording->tick += accessed;
	TRY(pageset_add_run(&recording->set, HEAP + first[phase], count[phase]));
	TRY(pageset_add_run(&recording->set, STACK, 10));
	if (!recording->sad)
		return writer_put_set(recording->writer, &batch, &recording->set);
	TRY(order_scan(ORDER_STRIDE, 0, index, &recording->set, &recording->keys));
	batch.pages = recording->keys.v;
	TRY(recording->sad->put(recording->sad, &batch));
	return (index + 1) % CHECKPOINT_SNAPSHOTS ? 0 : sad_checkpoint(recording->sad);
}

static struct trace_header recording_header(uint64_t interval_ns)
{
	struct trace_header header = header_new("synthetic");

	header.has_snapshots = header.has_time = header.has_processes = true;
	header.order = ORDER_STRIDE;
	header.time_unit_ns = MICROSECOND;
	header.interval_ns = interval_ns;
	header.start_unix_ns = START_UNIX_NS;
	return header;
}

static int write_phases(struct recording *recording, uint64_t snapshots, uint64_t k)
{
	static const struct pagetrail_mapping mappings[] = {
		{ HEAP * 4096, (HEAP + RESIDENT - 10) * 4096, 0, PAGETRAIL_READ | PAGETRAIL_WRITE,
		  "[heap]", "" },
		{ STACK * 4096, (STACK + 10) * 4096, 0, PAGETRAIL_READ | PAGETRAIL_WRITE, "[stack]",
		  "" },
	};
	struct trace_header header = recording_header(INTERVAL);
	struct sink *first = recording->writer;

	TRY(space_new(
		&(struct pagetrail_space){
			.pid = 42, .name = "phases", .mapping_count = 2, .mappings = mappings },
		&recording->space));
	if (k) {
		TRY(reducer_new(&(struct reduce_options){ REDUCTION_SAD, k }, first,
				&recording->sad));
		first = recording->sad;
	}
	TRY(first->begin(first, &header));
	for (uint64_t index = 0; index < snapshots; index++) {
		TRY(write_snapshot(recording, index));
		if ((index + 1) % SYNC_SNAPSHOTS == 0)
			TRY(writer_sync(recording->writer));
	}
	return first->finish(first);
}

static int write_skewed(struct recording *recording, uint64_t index, uint64_t one_in,
			uint64_t *seed)
{
	uint64_t resident = recording->keys.n, accessed;
	struct pagetrail_snapshot snapshot = {
		.index = index, .interval_ns = 10 * SECOND, .resident = resident, .sample = one_in
	};
	struct pagetrail_process process = { recording->space, 0, resident };
	struct pagetrail_batch batch = { .tick = recording->tick,
					 .time_ns = (index + 1) * 10 * SECOND,
					 .snapshot = &snapshot,
					 .process_count = 1,
					 .processes = &process };

	recording->set.n = 0;
	for (size_t i = 0; i < resident; i++)
		if (random_unit(seed) < pow(1 - (double)i / (double)resident, 4))
			TRY(pageset_add(&recording->set, recording->keys.v[i]));
	accessed = pageset_count(&recording->set);
	batch.count = batch.span = snapshot.accessed = process.accessed = accessed;
	recording->tick += accessed;
	return writer_put_set(recording->writer, &batch, &recording->set);
}

static int write_terabyte(struct recording *recording, uint64_t snapshots, uint64_t one_in)
{
	static const struct pagetrail_mapping heap = {
		HEAP * 4096, HEAP * 4096 + 1024 * GIB,
		0,	     PAGETRAIL_READ | PAGETRAIL_WRITE,
		"[heap]",    ""
	};
	struct trace_header header = recording_header(10 * SECOND);
	uint64_t seed = 1;

	header.sample = one_in;
	TRY(space_new(
		&(struct pagetrail_space){
			.pid = 42, .name = "terabyte", .mapping_count = 1, .mappings = &heap },
		&recording->space));
	TRY(sample_list((struct sample_rule){ one_in }, recording->space, 0, heap.start / 4096,
			heap.end / 4096, &recording->set));
	TRY(pageset_to_keys(&recording->set, &recording->keys));
	TRY(recording->writer->begin(recording->writer, &header));
	for (uint64_t index = 0; index < snapshots; index++)
		TRY(write_skewed(recording, index, one_in, &seed));
	return recording->writer->finish(recording->writer);
}

static int draw_service_pages(struct pageset *set, uint64_t index, bool has_buffer, uint64_t *seed)
{
	set->n = 0;
	TRY(pageset_add_run(set, HEAP, HOT_WORDS * UINT64_C(64)));
	for (uint64_t word = 0; word < DRAWN_WORDS; word++) {
		uint64_t rank = (word + DRAWN_WORDS - index / 60 % DRAWN_WORDS) % DRAWN_WORDS;
		uint64_t bits = UINT64_MAX;

		for (uint64_t i = 0; bits && i <= rank / WORDS_FOR_EACH_ODDS; i++)
			bits &= mix64(++*seed);
		TRY(pageset_add_word(set, HEAP / 64 + HOT_WORDS + word, bits));
	}
	return pageset_add_word(set, HEAP / 64 + SERVICE_WORDS - 1, has_buffer ? UINT64_MAX : 0);
}

static int write_service_snapshot(struct recording *recording, uint64_t index, uint64_t *seed)
{
	static const struct pagetrail_mapping heap = { .start = HEAP * 4096,
						       .end = (HEAP + SERVICE_WORDS * 64) * 4096,
						       .permissions =
							       PAGETRAIL_READ | PAGETRAIL_WRITE,
						       .path = "[heap]",
						       .build_id = "" };
	bool has_buffer = index / 10 % 2 == 0;
	struct pagetrail_extent held = { HEAP, (SERVICE_WORDS - !has_buffer) * 64 };
	struct pagetrail_snapshot snapshot = {
		.index = index, .interval_ns = SECOND, .resident = held.count, .sample = 1
	};
	struct pagetrail_process process = { .resident = held.count };
	struct pagetrail_batch batch = { .tick = recording->tick,
					 .time_ns = (index + 1) * SECOND,
					 .snapshot = &snapshot,
					 .process_count = 1,
					 .processes = &process };

	if (index % 10 == 0) {
		space_release(recording->space);
		recording->space = NULL;
		TRY(space_new(&(struct pagetrail_space){ .pid = 42,
							 .name = "service",
							 .mapping_count = 1,
							 .mappings = &heap,
							 .extent_count = 1,
							 .extents = &held },
			      &recording->space));
	}
	process.space = recording->space;
	TRY(draw_service_pages(&recording->set, index, has_buffer, seed));
	batch.count = batch.span = snapshot.accessed = process.accessed =
		pageset_count(&recording->set);
	recording->tick += batch.span;
	return writer_put_set(recording->writer, &batch, &recording->set);
}

static int write_service(struct recording *recording, uint64_t snapshots)
{
	struct trace_header header = recording_header(SECOND);
	uint64_t seed = 1;

	header.has_residency = true;
	writer_prefer_speed(recording->writer);
	TRY(recording->writer->begin(recording->writer, &header));
	for (uint64_t index = 0; index < snapshots; index++)
		TRY(write_service_snapshot(recording, index, &seed));
	return recording->writer->finish(recording->writer);
}

int main(int argc, char **argv)
{
	uint64_t first = argc > 2 ? strtoull(argv[2], NULL, 10) : 0,
		 second = argc > 3 ? strtoull(argv[3], NULL, 10) : 0;
	struct recording recording = { 0 };
	struct distribution ranks = { 0 };
	struct outfile *file = NULL;
	int error = argc > 2 ? outfile_open("-", false, &file) : fail(EINVAL, "too few arguments");

	if (!error)
		error = writer_new(file, &recording.writer);
	if (!error && !strcmp(argv[1], "zipf"))
		error = write_zipf(recording.writer, first, MAX(second, 1), &ranks);
	else if (!error && !strcmp(argv[1], "terabyte"))
		error = write_terabyte(&recording, first, MAX(second, 1));
	else if (!error && !strcmp(argv[1], "service"))
		error = write_service(&recording, first);
	else if (!error)
		error = write_phases(&recording, first, second);
	if (error < 0)
		fprintf(stderr, "synthesize: %s\n", last_error());
	sink_free(recording.sad);
	sink_free(recording.writer);
	space_release(recording.space);
	free(recording.set.v);
	free(recording.keys.v);
	distribution_free(&ranks);
	outfile_close(file);
	return error < 0;
}

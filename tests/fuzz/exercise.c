#include "exercise.h"

#include "formats/open.h"
#include "reduce/reducer.h"
#include "report/inventory.h"
#include "report/report.h"
#include "sim/simulation.h"
#include "trace/writer.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

/*
 * A consumer takes a hundred times as long as the reading, so only some of the readable inputs
 * get one. The input's checksum chooses, so that a finding can be repeated.
 */
#define CONSUMED_ONE_IN 32
#define REFERENCES_MAX 5000

/* A number below these is an enum reduction_kind. reducer_new() refuses those of no reducer. */
enum consumer {
	CONSUMER_SIMULATION = REDUCTION_KINDS,
	CONSUMER_INVENTORY,
	CONSUMER_REPORT,
	CONSUMERS
};

static void simulate(struct source *source)
{
	struct simulation simulation = { .threads = 1 };

	for (size_t i = 0; policies[i]; i++)
		simulation_add(&simulation, policies[i], (struct setting){ .size = 3 });
	simulation_run(&simulation, source);
	simulation_free(&simulation);
}

static int ignore_batch(void *context, const struct pagetrail_batch *batch)
{
	return 0;
}

/* Whatever could be read must, once reduced, be readable again. */
static void reduce(struct source *source, enum reduction_kind kind)
{
	struct outfile file = { .fd = memfd_create("reduced", 0) };
	struct sink *writer = NULL, *reducer = NULL;
	struct source *again = NULL;
	struct input *input;
	int error = writer_new(&file, &writer);

	if (!error)
		error = reducer_new(&(struct reduce_options){ kind, 3, ORDER_STRIDE }, writer,
				    &reducer);
	if (!error)
		error = pump(source, reducer);
	sink_free(reducer);
	sink_free(writer);
	lseek(file.fd, 0, SEEK_SET);
	if (input_adopt(file.fd, &input) < 0)
		return;
	if (error < 0)
		input_close(input);
	else if (trace_open_input(input, "reduced", &(struct pagetrail_options){ 0 }, &again) < 0 ||
		 source_each(again, ignore_batch, NULL) < 0)
		abort();
	source_free(again);
}

static void consume(const uint8_t *bytes, size_t size, const struct pagetrail_options *options,
		    enum consumer consumer)
{
	char path[32];
	struct rewindable trace = { .path = path, .options = *options };
	int fd = memfd_create("input", 0);
	struct source *source = NULL;
	json_t *json = NULL;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	write_all(fd, bytes, size);
	if (consumer == CONSUMER_REPORT) {
		report_build(&trace, &(struct report_options){ .threads = 1 }, &json);
	} else if (trace_open(path, &trace.options, &source) == 0) {
		if (consumer == CONSUMER_INVENTORY)
			take_inventory(source, true, &json);
		else if (consumer == CONSUMER_SIMULATION)
			simulate(source);
		else
			reduce(source, (enum reduction_kind)consumer);
	}
	json_decref(json);
	source_free(source);
	rewindable_close(&trace);
	close(fd);
}

struct memory_input {
	struct input input;
	const uint8_t *at;
	size_t left;
};

static int produce(struct input *input, uint8_t *to, size_t room, size_t *count)
{
	struct memory_input *memory = (struct memory_input *)input;

	*count = MIN(room, memory->left);
	memcpy(to, memory->at, *count);
	memory->at += *count;
	memory->left -= *count;
	return 0;
}

static void release(struct input *input)
{
}

/* What every consumer relies on: time never falls, and each batch starts where the last ended. */
static int check_batch(void *context, const struct pagetrail_batch *batch)
{
	struct trace_totals *totals = context;

	if (batch->time_ns < totals->end_ns || batch->tick != totals->original_references)
		abort();
	totals_add(totals, batch);
	/* A few bytes of .ptrail can stand for millions of references, which teach nothing more. */
	return totals->references > REFERENCES_MAX ? -E2BIG : 0;
}

static int read_through(const uint8_t *bytes, size_t size, const struct pagetrail_options *options)
{
	struct memory_input *memory = malloc(sizeof(*memory));
	struct trace_totals totals = { 0 };
	struct source *source = NULL;
	int error;

	if (!memory)
		return fail_memory();
	*memory = (struct memory_input){ { .produce = produce, .release = release, .fd = -1 },
					 bytes,
					 size };
	error = trace_open_input(&memory->input, "input", options, &source);
	if (!error)
		error = source_each(source, check_batch, &totals);
	source_free(source);
	return error;
}

void exercise(const uint8_t *bytes, size_t size, struct pagetrail_options options, uint8_t choice)
{
	uint64_t hash = crc32(choice, bytes, size);

	options.count_once = choice & 1;
	options.renumber_freed = choice & 2;
	options.skip_damaged = choice & 8;
	options.page_size = choice & 16 ? 8192 : 0;
	options.pid = (choice & 96) == 32 ? 42 : 0;
	options.start_ns = (choice & 96) == 64 ? SECOND : 0;
	options.start_tick = (choice & 96) == 96 ? 3 : 0;
	if (read_through(bytes, size, &options) == 0 && hash / CONSUMERS % CONSUMED_ONE_IN == 0)
		consume(bytes, size, &options, hash % CONSUMERS);
}

/* Small quarantines stay in the CPU's cache, and short stacks are quick to record. */
const char *__asan_default_options(void)
{
	return "quarantine_size_mb=4:malloc_context_size=0";
}

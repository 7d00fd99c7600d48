#include "exercise.h"

#include "formats/open.h"
#include "reduce/reducer.h"
#include "report/inventory.h"
#include "report/report.h"
#include "sim/simulation.h"
#include "trace/writer.h"

#include <sys/mman.h>
#include <unistd.h>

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

void exercise(const uint8_t *bytes, size_t size, const char *format, uint8_t choice)
{
	char path[32];
	struct rewindable trace = { .path = path,
				    .options = { .format = format,
						 .skip_damaged = choice & 8,
						 .page_size = choice & 16 ? 8192 : 0,
						 .pid = (choice & 96) == 32 ? 42 : 0,
						 .start_ns = (choice & 96) == 64 ? SECOND : 0,
						 .start_tick = (choice & 96) == 96 ? 3 : 0 } };
	int fd = memfd_create("input", 0);
	struct source *source = NULL;
	json_t *json = NULL;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	write_all(fd, bytes, size);
	if (choice % 8 == 7) {
		report_build(&trace, &(struct report_options){ .threads = 1 }, &json);
	} else if (trace_open(path, &trace.options, &source) == 0) {
		if (choice % 8 == 6)
			take_inventory(source, true, &json);
		else if (choice % 8 == 5)
			simulate(source);
		else
			reduce(source, choice % 8);
	}
	json_decref(json);
	source_free(source);
	rewindable_close(&trace);
	close(fd);
}

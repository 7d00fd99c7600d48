#include "formats/export.h"

struct printer {
	struct sink sink;
	const struct format *format;
	struct output *output;
	struct trace_header header;
	size_t used;
	char text[128 * KIB];
};

static int flush(struct printer *printer)
{
	TRY(output_write(printer->output, printer->text, printer->used));
	printer->used = 0;
	return 0;
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	struct printer *printer = (struct printer *)sink;

	printer->header = *header;
	if (printer->format->heading)
		printer->used =
			stpcpy(printer->text, printer->format->heading(header)) - printer->text;
	return 0;
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct printer *printer = (struct printer *)sink;
	const struct format *format = printer->format;
	uint64_t highest = UINT64_MAX / (format->has_addresses ? printer->header.page_size : 1);

	for (size_t i = 0; i < batch->count; i++) {
		char *end;

		if (batch->pages[i] > highest)
			return fail(ERANGE,
				    "page 0x%" PRIx64
				    " has no 64-bit address, so %s cannot hold it; export to hex",
				    batch->pages[i], format->name);
		end = format->print(printer->text + printer->used, &printer->header, batch, i);
		*end++ = '\n';
		printer->used = end - printer->text;
		if (printer->used + PRINTED_MAX > sizeof(printer->text))
			TRY(flush(printer));
	}
	return 0;
}

static int finish(struct sink *sink)
{
	struct printer *printer = (struct printer *)sink;

	TRY(flush(printer));
	return output_finish(printer->output);
}

static void free_printer(struct sink *sink)
{
	free(sink);
}

int export_new(const struct format *format, struct output *output, uint64_t memory_budget,
	       struct sink **sink)
{
	struct printer *printer;

	if (format->create)
		return format->create(output, memory_budget, sink);
	printer = calloc(1, sizeof(*printer));
	if (!printer)
		return fail_memory();
	printer->sink = (struct sink){ begin, put, finish, free_printer };
	printer->format = format;
	printer->output = output;
	*sink = &printer->sink;
	return 0;
}

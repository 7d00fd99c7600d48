#include "formats/rewind.h"

#include "formats/span.h"
#include "trace/reader.h"
#include "trace/writer.h"

#include <unistd.h>

static bool can_reopen(const struct pinned_trace *pinned, const struct source *source)
{
	return !strcmp(source->format, "ptrail") && (pinned->directory || pinned->file_bytes);
}

static int make_copy(struct rewindable *trace, struct source *source)
{
	static char name[] = "a scratch file (TMPDIR chooses its place)";
	struct sink *writer;
	int error;

	TRY(trace->copy.fd = open_scratch_file());
	trace->copy.path = name;
	TRY(writer_new(&trace->copy, &writer));
	writer_prefer_speed(writer);
	error = pump(source, writer);
	sink_free(writer);
	trace->status = source->status;
	return error;
}

static int open_copy(struct rewindable *trace, struct source **source)
{
	int fd = dup(trace->copy.fd);
	struct input *input;

	if (fd < 0)
		return fail_errno("cannot reopen the scratch file");
	lseek(fd, 0, SEEK_SET);
	TRY(input_adopt(fd, &input));
	TRY(reader_new(input, NULL, false, source));
	(*source)->format = trace->format;
	(*source)->status = trace->status;
	return 0;
}

static int open_source(struct rewindable *trace, struct source **source)
{
	int error;

	if (trace->copy.path)
		return open_copy(trace, source);
	TRY(span_pin(trace->path, &trace->options));
	TRY(trace_open_pinned(trace->path, &trace->options, &trace->pinned, source));
	if (trace->on_first_open && !trace->format)
		trace->on_first_open(trace->context, *source);
	trace->header = (*source)->header;
	trace->format = (*source)->format;
	if (can_reopen(&trace->pinned, *source))
		return 0;
	error = make_copy(trace, *source);
	source_free(*source);
	*source = NULL;
	return error < 0 ? error : open_copy(trace, source);
}

int rewindable_open(struct rewindable *trace, struct source **source)
{
	TRY(open_source(trace, source));
	if (trace->ignores_sample)
		header_ignore_sample(&(*source)->header);
	return 0;
}

int rewindable_each(struct rewindable *trace,
		    int (*visit)(void *context, const struct pagetrail_batch *batch), void *context)
{
	struct source *source = NULL;
	int error;

	TRY(rewindable_open(trace, &source));
	error = source_each(source, visit, context);
	source_free(source);
	return error;
}

void rewindable_close(struct rewindable *trace)
{
	pinned_trace_close(&trace->pinned);
	if (trace->copy.path)
		close(trace->copy.fd);
}

#include "cli/output.h"

#include "formats/export.h"
#include "formats/open.h"
#include "trace/writer.h"

#include <unistd.h>

int option_output_format(const char *text, void *target)
{
	*(const struct format **)target = NULL;
	return strcmp(text, "ptrail") != 0 ? format_find(text, true, target) : 0;
}

int refuse_terminal(const char *path)
{
	if (!strcmp(path, "-") && isatty(STDOUT_FILENO))
		return fail(EINVAL, "the output is binary, and will not go to a terminal; give -o "
				    "FILE, or a pipe");
	return 0;
}

int trace_output_open(struct trace_output *output)
{
	if (!output->format || !output->format->print)
		TRY(refuse_terminal(output->path));
	TRY(outfile_open(output->path, output->replace, &output->file));
	if (!output->format)
		return writer_new(output->file, &output->sink);
	TRY(output_init(&output->bytes, output->file));
	return export_new(output->format, &output->bytes,
			  output->memory_budget ? output->memory_budget : DEFAULT_MEMORY_BUDGET,
			  &output->sink);
}

/* The copy's header is written before any damage is met, so it must allow for some. */
int open_for_copy(const char *path, const struct pagetrail_options *options, struct source **source)
{
	TRY(trace_open(path, options, source));
	return options->skip_damaged ? header_add_reduction(&(*source)->header, REDUCTION_LOSS, 0)
				     : 0;
}

int trace_output_close(struct trace_output *output, int error)
{
	if (error >= 0)
		error = outfile_publish(output->file);
	sink_free(output->sink);
	output_free(&output->bytes);
	outfile_close(output->file);
	return error;
}

#include "cli/output.h"

#include "formats/export.h"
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

int trace_output_close(struct trace_output *output, int error)
{
	if (error >= 0)
		error = outfile_publish(output->file);
	sink_free(output->sink);
	output_free(&output->bytes);
	outfile_close(output->file);
	return error;
}

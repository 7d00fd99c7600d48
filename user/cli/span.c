/* The values of --start and --end. */
#include "cli/cli.h"

const char start_help[] =
	"start at this time into the recording (90s), or after this many references of an import";

static int check_span(const struct pagetrail_options *options)
{
	if ((options->end_ns && options->start_ns >= options->end_ns) ||
	    (options->end_tick && options->start_tick >= options->end_tick))
		return fail(EINVAL, "--start must come before --end");
	return 0;
}

int option_start(const char *text, void *target)
{
	struct pagetrail_options *options = target;

	TRY(is_bare_number(text) ? option_count(text, &options->start_tick)
				 : parse_duration(text, &options->start_ns));
	return check_span(options);
}

int option_end(const char *text, void *target)
{
	struct pagetrail_options *options = target;

	TRY(is_bare_number(text) ? option_positive(text, &options->end_tick)
				 : option_duration(text, &options->end_ns));
	return check_span(options);
}

/* The values of options, and the options that select from a trace. */
#include "cli/cli.h"
#include "formats/table.h"
#include "trace/sample.h"

#define THREADS_MAX 1024

static int above_zero(int error, const void *target)
{
	return error < 0 || *(const uint64_t *)target ? error : fail(EINVAL, "it must be above 0");
}

int option_text(const char *text, void *target)
{
	*(const char **)target = text;
	return *text ? 0 : fail(EINVAL, "the value is empty");
}

int option_count(const char *text, void *target)
{
	TRY(parse_count(text, target));
	return *(uint64_t *)target <= UINT64_C(1) << 62
		       ? 0
		       : fail(ERANGE, "%s is too large: the limit is 2^62", text);
}

int option_positive(const char *text, void *target)
{
	return above_zero(option_count(text, target), target);
}

int option_duration(const char *text, void *target)
{
	return above_zero(parse_duration(text, target), target);
}

int option_bytes(const char *text, void *target)
{
	return above_zero(parse_bytes(text, target), target);
}

int option_real(const char *text, void *target)
{
	return parse_real(text, target);
}

int option_threads(const char *text, void *target)
{
	uint64_t count;

	TRY(option_positive(text, &count));
	*(unsigned *)target = MIN(count, THREADS_MAX);
	return 0;
}

int option_order(const char *text, void *target)
{
	if (order_from_name(text, target) && *(enum order *)target != ORDER_EXPLICIT)
		return 0;
	return fail(EINVAL, "'%s' is not an order; choose stride, random or linear", text);
}

int option_sample(const char *text, void *target)
{
	if (parse_count(text, target) == 0 && sample_is_valid(*(uint64_t *)target))
		return 0;
	return fail(EINVAL,
		    "'%s' is not a whole number from 1 to %" PRIu64 ", as in 64 for one page in 64",
		    text, SAMPLE_MAX);
}

int option_pid(const char *text, void *target)
{
	uint64_t pid;

	if (parse_count(text, &pid) < 0 || !pid || pid > INT32_MAX)
		return fail(EINVAL, "'%s' is not a process id", text);
	*(uint32_t *)target = pid;
	return 0;
}

static int parse_format(const char *text, void *target)
{
	const struct format *format;

	*(const char **)target = text;
	return strcmp(text, "ptrail") != 0 ? format_find(text, false, &format) : 0;
}

static void list_formats(char *text, size_t size)
{
	snprintf(text, size, "%s", format_names(false).text);
}

static int parse_page_size(const char *text, void *target)
{
	TRY(parse_bytes(text, target));
	return page_size_is_valid(*(uint64_t *)target)
		       ? 0
		       : fail(EINVAL, "it must be a power of two, up to 1GiB");
}

static int parse_base(const char *text, void *target)
{
	if (strcmp(text, "10") != 0 && strcmp(text, "16") != 0)
		return fail(EINVAL, "'%s' is not a base; choose 10 or 16", text);
	*(uint32_t *)target = strcmp(text, "10") != 0 ? 16 : 10;
	return 0;
}

static int parse_unit(const char *text, void *target)
{
	static const char *const names[] = { [PAGETRAIL_UNIT_BYTE] = "byte bytes ",
					     [PAGETRAIL_UNIT_PAGE] = "page pages ",
					     [PAGETRAIL_UNIT_SECTOR] = "sector sectors " };

	for (uint32_t unit = PAGETRAIL_UNIT_BYTE; unit < ARRAY_SIZE(names); unit++) {
		*(uint32_t *)target = unit;
		if (is_one_of(span_of(text), names[unit]))
			return 0;
	}
	return fail(EINVAL, "'%s' is not a unit; choose byte, page or sector", text);
}

static int parse_columns(const char *text, void *target)
{
	struct column_choice choice;

	*(const char **)target = text;
	return columns_parse(text, &choice);
}

static int parse_per_process(const char *text, void *target)
{
	*(bool *)target = false;
	return 0;
}

#define TRACE_OPTION(...) OPTION(struct pagetrail_options, __VA_ARGS__)

const struct option_spec trace_options[] = {
	{ "from", 0, "FORMAT", parse_format, offsetof(struct pagetrail_options, format),
	  "the format, if detection is wrong: ", list_formats },
	TRACE_OPTION(columns, "columns", 0, "LIST", parse_columns,
		     "read any delimited file, by column number or heading, as in "
		     "address=5,time=2,op=3,size=4; key= takes any text for a page's name"),
	TRACE_OPTION(base, "base", 0, "10|16", parse_base, "the base of a text file's addresses"),
	TRACE_OPTION(unit, "unit", 0, "UNIT", parse_unit,
		     "what they count: byte, page or sector (512 bytes)"),
	TRACE_OPTION(page_size, "page-size", 0, "SIZE", parse_page_size,
		     "re-block to pages of this size"),
	{ "start", 0, "WHEN", option_start, 0, start_help },
	{ "end", 0, "WHEN", option_end, 0, "end there" },
	TRACE_OPTION(pid, "pid", 0, "PID", option_pid, "keep only this process"),
	TRACE_OPTION(count_once, "per-process", 0, NULL, parse_per_process,
		     "count a shared page once in each process, and free none, as a version 1 "
		     "trace does"),
	TRACE_OPTION(sample, "sample", 0, "N", option_sample,
		     "keep one page in N of a recording, as record --sample would have"),
	TRACE_OPTION(sample_seed, "sample-seed", 0, "N", option_count,
		     "choose other pages for that sample"),
	TRACE_OPTION(skip_damaged, "skip-damaged", 0, NULL, NULL,
		     "read past damage, and report what was lost"),
	{ 0 },
};

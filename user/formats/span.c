#include "formats/span.h"

#include "base/outfile.h"
#include "base/units.h"
#include "formats/open.h"

#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define DAY (86400 * SECOND)
/* No stored time reaches this. */
#define TIME_MAX (UINT64_C(1) << 62)

/* A trace that can be opened again: by its path, or from a copy if `fd` is not negative. */
struct location {
	const char *path;
	int fd;
};

struct bounds {
	bool has_time, has_batches, is_recording;
	int64_t start_unix_ns;	   /* the clock at time 0; 0 if unknown */
	int64_t first_ns, last_ns; /* from time 0 */
	int64_t references;
};

static int open_at(struct location at, const struct pagetrail_options *options,
		   struct source **source)
{
	struct input *input;
	int fd;

	if (at.fd < 0)
		return trace_open(at.path, options, source);
	fd = dup(at.fd);
	if (fd < 0)
		return fail(EMFILE, "cannot reopen the scratch file: too many files are open");
	lseek(fd, 0, SEEK_SET);
	TRY(input_adopt(fd, &input));
	return trace_open_input(input, trace_display_name(at.path), options, source);
}

static int note_batch(void *context, const struct pagetrail_batch *batch)
{
	struct bounds *bounds = context;

	bounds->has_batches = true;
	bounds->last_ns = (int64_t)MIN(batch->time_ns, TIME_MAX);
	bounds->references = (int64_t)MIN(batch->tick + batch->span, TIME_MAX);
	return 0;
}

static int read_bounds(struct location at, const struct pagetrail_options *whole, bool seeks,
		       struct bounds *bounds)
{
	struct source *source;
	int error;

	TRY(open_at(at, whole, &source));
	*bounds = (struct bounds){
		.has_time = source->header.has_time,
		.is_recording = source->header.interval_ns,
		.start_unix_ns = (int64_t)MIN(source->header.start_unix_ns, TIME_MAX - 1),
		.first_ns = (int64_t)MIN(source->header.first_time_ns, TIME_MAX),
	};
	error = seeks ? source_seek(source, TIME_MAX) : 0;
	if (!error)
		error = source_each(source, note_batch, bounds);
	source_free(source);
	return error;
}

static int find_bounds(struct location at, struct pagetrail_options whole, struct bounds *bounds)
{
	bool seeks = !whole.start_tick && !whole.end_tick;

	whole.start_ns = whole.end_ns = whole.start_tick = whole.end_tick = 0;
	whole.start_origin = whole.end_origin = PAGETRAIL_FROM_START;
	whole.pid = 0;
	TRY(read_bounds(at, &whole, seeks, bounds));
	/* The newest segment of a directory can be empty. */
	return seeks && !bounds->has_batches ? read_bounds(at, &whole, false, bounds) : 0;
}

static struct tm local_time(const struct bounds *bounds, int64_t time_ns)
{
	time_t seconds = (bounds->start_unix_ns + time_ns) / (int64_t)SECOND;
	struct tm fields = { 0 };

	tzset();
	localtime_r(&seconds, &fields);
	return fields;
}

static struct label show_clock(const struct bounds *bounds, int64_t time_ns)
{
	struct tm fields = local_time(bounds, time_ns);
	struct label label = { "" };

	strftime(label.text, sizeof(label.text), "%F %T %Z", &fields);
	return label;
}

/* When the clock showed `of_day_ns`, some days from the day of `near_ns`. Days vary in length. */
static int64_t on_day(const struct bounds *bounds, int64_t near_ns, int days, uint64_t of_day_ns)
{
	struct tm fields = local_time(bounds, near_ns);
	int seconds = (int)(of_day_ns / SECOND);
	int64_t unix_seconds;

	fields.tm_mday += days;
	fields.tm_hour = seconds / 3600;
	fields.tm_min = seconds / 60 % 60;
	fields.tm_sec = seconds % 60;
	fields.tm_isdst = -1;
	unix_seconds = mktime(&fields);
	return MIN(unix_seconds, (int64_t)(TIME_MAX / SECOND)) * (int64_t)SECOND +
	       (int64_t)(of_day_ns % SECOND) - bounds->start_unix_ns;
}

static int64_t next_occurrence(const struct bounds *bounds, int64_t after_ns, uint64_t of_day_ns)
{
	int64_t same_day = on_day(bounds, after_ns, 0, of_day_ns);

	return same_day > after_ns ? same_day : on_day(bounds, after_ns, 1, of_day_ns);
}

/* The last one within the trace, or else the nearest one outside it. */
static int64_t best_occurrence(const struct bounds *bounds, uint64_t of_day_ns)
{
	int64_t after = next_occurrence(bounds, bounds->last_ns, of_day_ns),
		before = on_day(bounds, after, -1, of_day_ns);

	return bounds->first_ns - before <= after - bounds->last_ns ? before : after;
}

/* The result can lie outside the trace, on either side. */
static int resolve_time(const struct bounds *bounds, uint64_t origin, uint64_t ns, int64_t *time_ns)
{
	if (origin > PAGETRAIL_FROM_MIDNIGHT ||
	    ns >= (origin == PAGETRAIL_FROM_MIDNIGHT ? DAY : TIME_MAX))
		return fail(EINVAL, "the start or the end is out of bounds");
	if (origin >= PAGETRAIL_FROM_EPOCH && !bounds->start_unix_ns)
		return fail(EINVAL, "it does not say when it was recorded; give --start and --end "
				    "from its start or its end, as in 90s or -10m");
	if (origin == PAGETRAIL_FROM_MIDNIGHT)
		*time_ns = best_occurrence(bounds, ns);
	else if (origin == PAGETRAIL_FROM_EPOCH)
		*time_ns = (int64_t)ns - bounds->start_unix_ns;
	else if (origin == PAGETRAIL_FROM_END)
		/* A snapshot that ends at that very time belongs to what went before. */
		*time_ns = bounds->last_ns - (int64_t)ns + 1;
	else
		*time_ns = (int64_t)ns;
	return 0;
}

static int refuse_outside(const struct bounds *bounds, const char *mistake)
{
	if (!bounds->start_unix_ns)
		return fail(
			ERANGE, "%s; it runs for %s", mistake,
			show_duration(subtract_or_zero(bounds->last_ns, bounds->first_ns)).text);
	return fail(ERANGE, "%s; it runs from %s to %s", mistake,
		    show_clock(bounds, bounds->first_ns).text,
		    show_clock(bounds, bounds->last_ns).text);
}

/* The likely cause is a time that was meant in another zone. */
static void warn_outside(const struct bounds *bounds, const char *name, const char *flag,
			 int64_t time_ns)
{
	notice("%s: %s is read as %s, which is %s the trace, so it leaves nothing out; the trace "
	       "runs from %s to %s, and a time without a zone is local unless you set TZ, as in "
	       "TZ=UTC",
	       name, flag, show_clock(bounds, time_ns).text,
	       time_ns < bounds->first_ns ? "before" : "after",
	       show_clock(bounds, bounds->first_ns).text, show_clock(bounds, bounds->last_ns).text);
}

static int resolve_times(const struct bounds *bounds, const char *name,
			 struct pagetrail_options *options)
{
	bool has_end = options->end_ns || options->end_origin;
	int64_t start, end;

	if (!bounds->has_time && (options->start_ns || options->end_ns))
		return fail(
			EINVAL,
			"it has no clock times; give --start and --end as counts of references");
	TRY(resolve_time(bounds, options->start_origin, options->start_ns, &start));
	TRY(resolve_time(bounds, options->end_origin, options->end_ns, &end));
	if (start > bounds->last_ns)
		return refuse_outside(bounds, "--start is past its end");
	if (options->start_origin == PAGETRAIL_FROM_MIDNIGHT &&
	    options->end_origin == PAGETRAIL_FROM_MIDNIGHT) {
		int64_t next = next_occurrence(bounds, start, options->end_ns);

		/* Within one short recording, an end before the start is a mistake. */
		if (end > start || end < bounds->first_ns ||
		    bounds->last_ns - bounds->first_ns > (int64_t)DAY / 2)
			end = next;
	}
	if (has_end && end <= bounds->first_ns)
		return refuse_outside(bounds, "--end is before its start");
	if (has_end && end <= start)
		return refuse_outside(bounds, "--start must come before --end");
	/* The trace's own times are shown in whole seconds, and may be typed back so. */
	if (options->start_origin >= PAGETRAIL_FROM_EPOCH &&
	    start <= bounds->first_ns - (int64_t)SECOND)
		warn_outside(bounds, name, "--start", start);
	if (options->end_origin >= PAGETRAIL_FROM_EPOCH && end - (int64_t)SECOND > bounds->last_ns)
		warn_outside(bounds, name, "--end", end);
	options->start_ns = MAX(start, 0);
	options->end_ns = has_end ? end : 0;
	return 0;
}

static int resolve_ticks(const struct bounds *bounds, struct pagetrail_options *options)
{
	if (bounds->is_recording && (options->start_tick || options->end_tick))
		return fail(EINVAL,
			    "it is a recording; give --start and --end as times, such as -10m");
	if (options->start_tick && options->start_origin == PAGETRAIL_FROM_END) {
		options->start_tick = subtract_or_zero(bounds->references, options->start_tick);
		options->start_origin = PAGETRAIL_FROM_START;
	}
	if (options->end_tick && options->end_origin == PAGETRAIL_FROM_END) {
		options->end_tick = subtract_or_zero(bounds->references, options->end_tick);
		options->end_origin = PAGETRAIL_FROM_START;
		if (!options->end_tick)
			return fail(ERANGE, "--end is before its start; it has %s references",
				    show_count(bounds->references).text);
	}
	if (options->end_tick && options->start_tick >= options->end_tick)
		return fail(ERANGE, "--start must come before --end; it has %s references",
			    show_count(bounds->references).text);
	return 0;
}

static int resolve(struct location at, struct pagetrail_options *options)
{
	struct bounds bounds;
	int error;

	TRY(find_bounds(at, *options, &bounds));
	error = resolve_ticks(&bounds, options);
	if (!error)
		error = resolve_times(&bounds, trace_display_name(at.path), options);
	options->start_origin = options->end_origin = PAGETRAIL_FROM_START;
	return error < 0 ? fail_within(error, "%s", trace_display_name(at.path)) : 0;
}

static bool is_stream(const char *path)
{
	struct stat status;

	return !strcmp(path, "-") ||
	       (stat(path, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode));
}

static int copy_stream(const char *path, int fd)
{
	struct input *input = NULL;
	int error = input_open(path, &input);

	while (!error && !(error = input_fill(input, 1)) && input_available(input)) {
		if (write_all(fd, input->at, input_available(input)) < 0)
			error = fail_errno(
				"cannot write a scratch file (TMPDIR chooses its place)");
		input->at = input->end;
	}
	input_close(input);
	return error < 0 ? fail_within(error, "%s", trace_display_name(path)) : 0;
}

int span_open(const char *path, const struct pagetrail_options *options, struct source **source)
{
	struct pagetrail_options pinned = *options;
	struct location at = { path, -1 };
	int error = 0;

	if (is_stream(path)) {
		TRY(at.fd = open_scratch_file());
		error = copy_stream(path, at.fd);
	}
	if (!error)
		error = resolve(at, &pinned);
	if (!error)
		error = open_at(at, &pinned, source);
	if (at.fd >= 0)
		close(at.fd);
	return error;
}

int span_pin(const char *path, struct pagetrail_options *options)
{
	return span_is_relative(options) && !is_stream(path)
		       ? resolve((struct location){ path, -1 }, options)
		       : 0;
}

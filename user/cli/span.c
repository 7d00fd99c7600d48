/* The values of --start and --end. */
#include "cli/cli.h"

#include <time.h>

const char start_help[] =
	"start at this time: into the recording (90s), before its end (-10m) or by the local clock "
	"(05:18, or 2025-03-01T05:18:30); for an import, a count of references (5000, -5000)";

/* One of the members is set: `tick`, or else `ns`. */
struct moment {
	uint64_t origin; /* enum pagetrail_origin */
	uint64_t ns, tick;
};

static int refuse_clock(const char *text)
{
	return fail(EINVAL,
		    "'%s' is not a time by the clock; write it as in 05:18, 05:18:30, "
		    "2025-03-01T05:18 or '2025-03-01 05:18:30 UTC'",
		    text);
}

/* Reads hours, minutes and any seconds. Returns what follows them, or NULL. */
static const char *parse_time_of_day(const char *text, struct tm *fields)
{
	const char *rest = strptime(text, "%H:%M", fields);

	if (rest && *rest == ':')
		rest = strptime(rest, ":%S", fields);
	return fields->tm_sec < 60 ? rest : NULL;
}

/* Returns -1 if the zone is none, or the month has no such day. */
static time_t to_unix_time(struct tm fields, const char *zone)
{
	struct tm offset = { 0 };
	int day = fields.tm_mday;
	const char *rest = "";
	time_t seconds;

	zone += *zone == ' ';
	if (*zone && strcmp(zone, "UTC") != 0)
		rest = strptime(zone, "%z", &offset);
	fields.tm_isdst = -1;
	seconds = *zone ? timegm(&fields) - offset.tm_gmtoff : mktime(&fields);
	return rest && !*rest && fields.tm_mday == day ? seconds : -1;
}

static int parse_clock(const char *text, struct moment *moment)
{
	struct tm fields = { 0 };
	const char *after_date = strptime(text, "%Y-%m-%d", &fields), *rest = after_date;
	time_t seconds;

	if (!after_date)
		rest = parse_time_of_day(text, &fields);
	else if (*rest == 'T' || *rest == ' ')
		rest = parse_time_of_day(rest + 1, &fields);
	if (!rest || (!after_date && *rest))
		return refuse_clock(text);
	seconds = after_date ? to_unix_time(fields, rest)
			     : (fields.tm_hour * 60 + fields.tm_min) * 60 + fields.tm_sec;
	if (seconds < 0 || seconds > UINT32_MAX)
		return refuse_clock(text);
	moment->origin = after_date ? PAGETRAIL_FROM_EPOCH : PAGETRAIL_FROM_MIDNIGHT;
	moment->ns = seconds * SECOND;
	return 0;
}

static int parse_moment(const char *text, bool may_be_zero, struct moment *moment)
{
	*moment = (struct moment){ *text == '-' ? PAGETRAIL_FROM_END : PAGETRAIL_FROM_START };
	if (*text && strpbrk(text + 1, ":-"))
		return parse_clock(text, moment);
	text += *text == '-';
	TRY(is_bare_number(text) ? option_count(text, &moment->tick)
				 : parse_duration(text, &moment->ns));
	if (!moment->tick && !moment->ns && (moment->origin || !may_be_zero))
		return fail(EINVAL, "it must be above 0");
	return 0;
}

static bool is_reversed(uint64_t origin, uint64_t start, uint64_t end)
{
	return start && end && (origin == PAGETRAIL_FROM_END ? start <= end : start >= end);
}

/* What depends on the trace is checked when that is opened. */
static int check_span(struct pagetrail_options *options)
{
	uint64_t origin = options->start_origin;

	options->refuse_empty_span = true;
	if (origin == options->end_origin && origin != PAGETRAIL_FROM_MIDNIGHT &&
	    (is_reversed(origin, options->start_ns, options->end_ns) ||
	     is_reversed(origin, options->start_tick, options->end_tick)))
		return fail(EINVAL, "--start must come before --end");
	return 0;
}

int option_start(const char *text, void *target)
{
	struct pagetrail_options *options = target;
	struct moment moment;

	TRY(parse_moment(text, true, &moment));
	options->start_origin = moment.origin;
	options->start_ns = moment.ns;
	options->start_tick = moment.tick;
	return check_span(options);
}

int option_end(const char *text, void *target)
{
	struct pagetrail_options *options = target;
	struct moment moment;

	TRY(parse_moment(text, false, &moment));
	options->end_origin = moment.origin;
	options->end_ns = moment.ns;
	options->end_tick = moment.tick;
	return check_span(options);
}

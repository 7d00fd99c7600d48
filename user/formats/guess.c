/* The base of a text file's addresses, what they count, and the unit of its times. */
#include "formats/detect.h"
#include "formats/evidence.h"

#include <ctype.h>

/* The same lines, read in each base. */
struct readings {
	struct survey hex, decimal;
};

static int survey_in(const struct input *input, struct layout layout, unsigned base,
		     struct survey *survey)
{
	layout.base = base;
	layout.time_unit_ns = 1;
	if (layout.format->is_bare)
		layout.format = base == 16 ? &format_hex : &format_decimal;
	return survey_take(input, &layout, survey);
}

static int readings_take(const struct input *input, const struct layout *layout,
			 struct readings *readings)
{
	*readings = (struct readings){ 0 };
	TRY(survey_in(input, *layout, 16, &readings->hex));
	TRY(survey_in(input, *layout, 10, &readings->decimal));
	return readings->hex.fitting == readings->decimal.fitting ? survey_sort(&readings->decimal)
								  : 0;
}

static void readings_free(struct readings *readings)
{
	free(readings->hex.values.v);
	free(readings->decimal.values.v);
}

int find_favoured_base(const struct input *input, const struct layout *layout, unsigned *base)
{
	struct readings readings;
	int error = readings_take(input, layout, &readings);

	*base = !error && readings.decimal.values.n
			? favoured_base(&readings.hex, &readings.decimal)
			: 0;
	readings_free(&readings);
	return error;
}

static void announce_base(const struct detection *detection, const struct layout *layout)
{
	notice("%s has only digits in its addresses, and is read as %s; --base %u reads it as %s",
	       detection->name, layout->base == 10 ? "decimal" : "hexadecimal",
	       layout->base == 10 ? 16 : 10, layout->base == 10 ? "hexadecimal" : "decimal");
}

/* Digits alone are decimal, unless the format is usually hexadecimal. --from keeps its base. */
static void guess_from_digits(const struct detection *detection, const struct readings *readings,
			      struct layout *layout)
{
	const struct format *format = layout->format;
	bool is_named = detection->options->format;
	unsigned favoured = favoured_base(&readings->hex, &readings->decimal);

	layout->base = format->base == 16 && (is_named || favoured != 10) ? 16 : 10;
	if (layout->base == 16 && readings->hex.has_zero_padding)
		return;
	if (format->is_bare)
		notice("%s has only digits, so it is read as decimal; --base 16 or --base 10 "
		       "settles it",
		       detection->name);
	else if (!is_named || (format->base == 16 && favoured == 10) || !format->base)
		announce_base(detection, layout);
}

static void guess_base(const struct detection *detection, const struct readings *readings,
		       struct layout *layout)
{
	size_t hex = readings->hex.fitting, decimal = readings->decimal.fitting;

	layout->base_is_guessed = true;
	if (hex == decimal && readings->decimal.values.n && !readings->hex.has_prefix) {
		guess_from_digits(detection, readings, layout);
		return;
	}
	layout->base = hex > decimal || (hex == decimal && layout->format->base == 16) ? 16 : 10;
	/* Letters in hardly any lines may be a slip of the hand. */
	if (hex > decimal && (hex - decimal) * 20 < hex &&
	    (layout->format->is_bare || !readings->hex.has_zero_padding))
		notice("%s is read as hexadecimal, because %zu of its first lines have letters; "
		       "--base settles it",
		       detection->name, hex - decimal);
}

int settle_base(const struct detection *detection, struct layout *layout)
{
	const struct pagetrail_options *options = detection->options;
	const struct format *format = layout->format;
	struct readings readings;
	int error;

	layout->base = options->base ? options->base : format->base;
	if (format->base_rule == BASE_FIXED && layout->base != format->base)
		return fail(EINVAL, "the addresses of %s are always in base %u; leave out --base",
			    format->name, format->base);
	if (options->base ||
	    (format->is_bare ? options->format != NULL : format->base_rule != BASE_GUESSED))
		return 0;
	if (layout->position[COLUMN_KEY]) {
		layout->base = 10;
		return 0;
	}
	error = readings_take(detection->input, layout, &readings);
	if (!error)
		guess_base(detection, &readings, layout);
	readings_free(&readings);
	return error;
}

static void guess_bare_unit(const struct detection *detection, const struct survey *survey,
			    struct layout *layout)
{
	enum unit_evidence evidence = favoured_unit(&survey->values, layout->base);
	/* --from hex and --from decimal have always meant pages. */
	bool is_named = detection->options->format;

	if (survey->is_headed_address && !is_named) {
		layout->unit = PAGETRAIL_UNIT_BYTE;
		notice("%s is read as byte addresses, by its heading; --unit byte or --unit page "
		       "settles it",
		       detection->name);
		return;
	}
	layout->unit =
		evidence == SHOWS_BYTES && !is_named ? PAGETRAIL_UNIT_BYTE : PAGETRAIL_UNIT_PAGE;
	if (layout->unit == PAGETRAIL_UNIT_BYTE) {
		notice("%s is read as byte addresses, which its numbers look like; --unit byte or "
		       "--unit page settles it",
		       detection->name);
	} else if (evidence == HINTS_AT_BYTES) {
		notice("%s is read as page numbers, though most are multiples of 4096; if they are "
		       "byte addresses, pass --unit byte",
		       detection->name);
		return;
	} else if (survey->is_headed_address ||
		   evidence == (is_named ? SHOWS_BYTES : SHOWS_NEITHER)) {
		notice("%s is read as page numbers; if they are byte addresses, pass --unit byte",
		       detection->name);
		return;
	}
	layout->unit_is_guessed = true;
}

/* The last word of a heading such as "Start LBA", "time_ms" or "time (us)". */
static struct span last_word(struct span heading)
{
	struct span word;

	while (heading.at < heading.end && !isalnum((unsigned char)heading.end[-1]))
		heading.end--;
	word = (struct span){ heading.end, heading.end };
	while (word.at > heading.at && isalnum((unsigned char)word.at[-1]))
		word.at--;
	return word;
}

/* A disk's requests are whole sectors, so their byte addresses would be too. */
static void guess_address_unit(const struct detection *detection, const struct survey *survey,
			       struct layout *layout)
{
	struct span heading = last_word(detection->choice.heading[COLUMN_ADDRESS]);
	uint64_t page_size = detection->options->page_size,
		 alignment = common_alignment(&survey->values);
	size_t count = survey->values.n;

	layout->unit = PAGETRAIL_UNIT_BYTE;
	if (is_one_of(heading, PAGE_HEADINGS)) {
		layout->unit = PAGETRAIL_UNIT_PAGE;
		notice("%s is read as page numbers, by its heading; --unit settles it",
		       detection->name);
	} else if (is_one_of(heading, "lbn lba sector ") ||
		   (layout->format->is_table && survey->sizes_are_sectors && alignment &&
		    alignment < SECTOR_BYTES)) {
		layout->unit = PAGETRAIL_UNIT_SECTOR;
		notice("%s is read as a disk's sectors of 512 bytes; --unit sector, --unit page or "
		       "--unit byte settles it",
		       detection->name);
	} else if (count > 1 &&
		   survey->values.v[count - 1] < (page_size ? page_size : DEFAULT_PAGE_SIZE)) {
		notice("%s is read as %s, and its first addresses all lie in page 0; if they are "
		       "page numbers, pass --unit page",
		       detection->name, layout->format->name);
	} else if (survey->title_names_pages) {
		notice("%s is read as byte addresses, though its title speaks of pages; --unit "
		       "byte or --unit page settles it",
		       detection->name);
	}
}

static const struct time_unit {
	const char *headings, *name, *role;
	uint64_t ns;
	/* A larger time would be a date centuries from now: a Unix one, or Windows' in 100 ns. */
	uint64_t below;
} time_units[] = {
	{ "s sec secs seconds ", "seconds", "time_s", SECOND, 10 * SECOND },
	{ "ms msec milliseconds ", "milliseconds", "time_ms", MILLISECOND, 10000 * SECOND },
	{ "us usec microseconds ", "microseconds", "time_us", MICROSECOND, 10000000 * SECOND },
	{ "100ns filetime ", "units of 100 ns", "time_100ns", 100, 180000000 * SECOND },
	{ "ns nsec nanoseconds ", "nanoseconds", "time_ns", 1, UINT64_MAX },
};

static uint64_t guess_time_unit(const struct detection *detection, uint64_t first_time)
{
	struct span heading = last_word(detection->choice.heading[COLUMN_TIME]);
	const struct time_unit *unit = time_units;

	for (size_t i = 0; i < ARRAY_SIZE(time_units); i++)
		if (is_one_of(heading, time_units[i].headings))
			return time_units[i].ns;
	while (first_time > unit->below)
		unit++;
	notice("%s: its times are taken for %s; in --columns, write %s for time to settle it, or "
	       "another of time_s, time_ms, time_us, time_100ns and time_ns",
	       detection->name, unit->name, unit->role);
	return unit->ns;
}

/* The unit that needs no evidence, or 0. */
static enum pagetrail_unit known_unit(const struct detection *detection,
				      const struct layout *layout)
{
	const struct format *format = layout->format;

	if (layout->position[COLUMN_KEY])
		return PAGETRAIL_UNIT_PAGE;
	if (detection->options->unit || format->is_bare)
		return detection->options->unit;
	if (!format->has_addresses || detection->choice.counts_pages)
		return PAGETRAIL_UNIT_PAGE;
	return format->base_rule == BASE_GUESSED ? 0 : PAGETRAIL_UNIT_BYTE;
}

int settle_units(const struct detection *detection, struct layout *layout)
{
	struct survey survey;
	bool lacks_time_unit;
	int error;

	layout->unit = known_unit(detection, layout);
	if (!layout->time_unit_ns)
		layout->time_unit_ns = detection->choice.time_unit_ns;
	lacks_time_unit = layout->position[COLUMN_TIME] && !layout->time_unit_ns;
	if (layout->unit && !lacks_time_unit)
		return 0;
	error = survey_in(detection->input, *layout, layout->base, &survey);
	if (!error)
		error = survey_sort(&survey);
	if (!error && lacks_time_unit)
		layout->time_unit_ns = guess_time_unit(detection, survey.first_time_ns);
	if (!error && !layout->unit && layout->format->is_bare)
		guess_bare_unit(detection, &survey, layout);
	else if (!error && !layout->unit)
		guess_address_unit(detection, &survey, layout);
	free(survey.values.v);
	return error;
}

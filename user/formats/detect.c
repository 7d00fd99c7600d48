#include "formats/detect.h"

#include "formats/evidence.h"
#include "formats/unread.h"

/* How well one format fits the start of the file. */
struct fit {
	const struct format *format;
	size_t fitting, lines;
	bool has_prefix;
};

/* Short lines of numbers are more likely a table's rows than a reference string. */
static bool is_convincing(const struct format *format, const struct survey *survey)
{
	if (format->is_one_line && (survey->fitting > 1 || !survey->ends_in_list))
		return false;
	return survey->supporting && survey->supporting >= survey->opposing;
}

static bool allows_base(const struct format *format, unsigned wanted, unsigned base)
{
	if (format->base_rule == BASE_FIXED)
		return base == format->base &&
		       (!wanted || base == wanted || !(format->is_bare || format->is_generic));
	if (wanted)
		return base == wanted;
	return format->base_rule == BASE_GUESSED ? base != 2 : base == format->base;
}

static int measure_fit(const struct detection *detection, struct fit *fit)
{
	static const unsigned bases[] = { 16, 10, 2 };

	for (size_t i = 0; i < ARRAY_SIZE(bases); i++) {
		struct layout layout = { .format = fit->format, .base = bases[i] };
		struct survey survey;
		int error;

		if (!allows_base(fit->format, detection->options->base, layout.base))
			continue;
		error = survey_take(detection->input, &layout, &survey);
		free(survey.values.v);
		TRY(error);
		if (survey.fitting > fit->fitting && is_convincing(fit->format, &survey))
			*fit = (struct fit){ fit->format, survey.fitting, survey.lines,
					     survey.has_prefix };
		/* Hexadecimal takes every decimal number too, unless it is very long. */
		if (fit->fitting == survey.lines)
			break;
	}
	return 0;
}

static int fail_unknown(const struct input *input)
{
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, SAMPLE_BYTES);
	struct span line;

	if (lines_next(lines, &line) <= 0)
		return input->finished ? fail_empty()
				       : fail(EBADMSG, "its first 64 KiB hold no data; name its "
						       "format with --from");
	TRY(refuse_known_table(input));
	return fail(EBADMSG,
		    "line %" PRIu64 ", '%.*s', is in no format that pagetrail knows; name one with "
		    "--from, such as list for rows of page numbers, or a table's columns with "
		    "--columns, as in --columns address=2,op=1 "
		    "or key=2",
		    lines->number, QUOTED(line));
}

/* Finds the format that fits the most lines, and a generic one that fits as many. */
static int find_best(const struct detection *detection, struct fit *best,
		     const struct format **rival)
{
	for (size_t i = 0; formats[i]; i++) {
		struct fit fit = { .format = formats[i] };

		/* Only a generic format can be a rival, and none can do better than every line. */
		if (!fit.format->parse || fit.format->is_table ||
		    (best->fitting && best->fitting == best->lines && !fit.format->is_generic))
			continue;
		TRY(measure_fit(detection, &fit));
		if (fit.fitting > best->fitting) {
			*best = fit;
			*rival = NULL;
		} else if (fit.fitting && fit.fitting == best->fitting && fit.format->is_generic &&
			   !fit.format->is_one_line) {
			*rival = fit.format;
		}
	}
	return 0;
}

/* Formats that fit the same lines differ in their base, so the evidence for that decides. */
static int choose_between(const struct detection *detection, struct layout *layout)
{
	unsigned base = detection->options->base;

	if (!base)
		TRY(find_favoured_base(detection->input, layout, &base));
	if (base == layout->rival->base)
		SWAP(layout->format, layout->rival);
	notice("%s is read as %s, but could be %s; --from %s or --from %s settles it",
	       detection->name, layout->format->name, layout->rival->name, layout->format->name,
	       layout->rival->name);
	return 0;
}

/* A table of numbers can fit a format that has only numbers, by chance. */
static bool headings_prevail(const struct headings *headings, const struct format *format)
{
	if (!format || format->is_bare || format->is_one_line)
		return true;
	return (format == &format_din || format->is_generic) && headings->rules_out_label;
}

static int follow_headings(struct detection *detection, const struct headings *headings,
			   struct layout *layout)
{
	notice("%s is read as a table, by its headings; --columns %s settles it", detection->name,
	       headings->columns);
	detection->choice = headings->choice;
	return columns_locate(detection->input, &detection->choice, layout);
}

static int detect_format(struct detection *detection, struct layout *layout)
{
	struct fit best = { 0 };
	struct headings headings;
	int error;

	if (csv_locate(detection->input, layout))
		return 0;
	error = find_best(detection, &best, &layout->rival);
	if (error < 0 || 2 * best.fitting <= best.lines)
		TRY(refuse_known_text(detection->input));
	TRY(error);
	if (headings_find(detection->input, &headings) && headings_prevail(&headings, best.format))
		return follow_headings(detection, &headings, layout);
	if (!best.format) {
		TRY(refuse_idle_lackey(detection->input));
		return fail_unknown(detection->input);
	}
	layout->format = best.format;
	if (layout->rival && !best.has_prefix)
		return choose_between(detection, layout);
	if (best.format->is_generic)
		notice("%s is read as %s, whose lines are %s; --from %s or --columns settles it",
		       detection->name, best.format->name, best.format->shape, best.format->name);
	return 0;
}

static int fail_no_header(const struct input *input)
{
	struct preview preview;
	struct span line;

	if (lines_next(preview_lines(&preview, input, SAMPLE_BYTES), &line) == 0)
		return fail_empty();
	return fail(EBADMSG, "expected a header row that names a page column and one more; "
			     "--columns reads other tables");
}

int detect_layout(struct detection *detection, struct layout *layout)
{
	const struct pagetrail_options *options = detection->options;

	if (options->columns) {
		TRY(columns_parse(options->columns, &detection->choice));
		TRY(columns_locate(detection->input, &detection->choice, layout));
	} else if (!layout->format) {
		TRY(detect_format(detection, layout));
	} else if (layout->format->is_table && !csv_locate(detection->input, layout)) {
		return fail_no_header(detection->input);
	} else if (layout->format == &format_lackey) {
		TRY(refuse_idle_lackey(detection->input));
	}
	TRY(settle_base(detection, layout));
	return settle_units(detection, layout);
}

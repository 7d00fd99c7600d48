#include "base/units.h"

#include <math.h>
#include <stdio.h>
#include <strings.h>

#define DIGITS "0123456789"

struct unit {
	const char *name;
	uint64_t scale;
};

static const struct unit time_units[] = {
	{ "ns", 1 },
	{ "us", MICROSECOND },
	{ "ms", MILLISECOND },
	{ "s", SECOND },
	{ "m", 60 * SECOND },
	{ "min", 60 * SECOND },
	{ "h", 3600 * SECOND },
	{ "d", 86400 * SECOND },
	{ 0 },
};

static const struct unit byte_units[] = {
	{ "", 1 },
	{ "B", 1 },
	{ "K", KIB },
	{ "KB", KIB },
	{ "KiB", KIB },
	{ "M", MIB },
	{ "MB", MIB },
	{ "MiB", MIB },
	{ "G", GIB },
	{ "GB", GIB },
	{ "GiB", GIB },
	{ "T", 1024 * GIB },
	{ "TB", 1024 * GIB },
	{ "TiB", 1024 * GIB },
	{ 0 },
};

bool is_bare_number(const char *text)
{
	return *text && !text[strspn(text, DIGITS)];
}

int parse_count(const char *text, uint64_t *count)
{
	if (!is_bare_number(text))
		return fail(EINVAL, "'%s' is not a whole number", text);
	errno = 0;
	*count = strtoull(text, NULL, 10);
	return errno ? fail(ERANGE, "%s is too large", text) : 0;
}

int parse_real(const char *text, double *value)
{
	char *end;

	*value = strtod(text, &end);
	if (end == text || *end || !isfinite(*value) || *value < 0)
		return fail(EINVAL, "'%s' is not a number of 0 or more", text);
	return 0;
}

static bool parse_with_unit(const char *text, const struct unit *unit, uint64_t *result)
{
	size_t length = strspn(text, DIGITS ".");
	char *end;
	long double value = strtold(text, &end);

	if (!length || end != text + length)
		return false;
	end += *end == ' ';
	while (unit->name && strcasecmp(end, unit->name) != 0)
		unit++;
	value *= unit->scale;
	if (!unit->name || value >= 0x1p62L)
		return false;
	*result = llroundl(value);
	return true;
}

int parse_duration(const char *text, uint64_t *ns)
{
	if (parse_with_unit(text, time_units, ns))
		return 0;
	return fail(
		EINVAL,
		"'%s' is not a duration; give a number and a unit, as in 100ms, 30s, 5m, 2h or 7d",
		text);
}

int parse_bytes(const char *text, uint64_t *bytes)
{
	if (parse_with_unit(text, byte_units, bytes))
		return 0;
	return fail(EINVAL, "'%s' is not a size; write it as in 4096, 64KiB, 512MiB or 2GiB", text);
}

struct label show_count(uint64_t count)
{
	struct label label = { 0 };
	char digits[24], *out = label.text;
	int length = snprintf(digits, sizeof(digits), "%" PRIu64, count);

	for (int i = 0; i < length; i++) {
		if (i && (length - i) % 3 == 0)
			*out++ = ',';
		*out++ = digits[i];
	}
	return label;
}

/* Three significant digits, without trailing zeros. */
static struct label show_scaled(double value, const char *unit)
{
	struct label label;

	snprintf(label.text, sizeof(label.text), value >= 100 ? "%.0f %s" : "%.3g %s", value, unit);
	return label;
}

struct label show_bytes(double bytes)
{
	static const char *const names[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB" };
	size_t i = 0;

	for (; bytes >= 1024 && i + 1 < ARRAY_SIZE(names); i++)
		bytes /= 1024;
	return show_scaled(bytes, names[i]);
}

struct label show_percent(double share)
{
	struct label label;

	snprintf(label.text, sizeof(label.text),
		 share >= 0.0995  ? "%.0f%%"
		 : share >= 0.001 ? "%.2g%%"
				  : "%.2f%%",
		 100 * share);
	return label;
}

struct label show_duration(uint64_t ns)
{
	const struct unit *unit = time_units;

	if (!ns)
		return show_scaled(0, "s");
	while (unit[1].name && ns >= unit[1].scale)
		unit++;
	return show_scaled((double)ns / (double)unit->scale, unit->name);
}

#include "formats/format.h"

#include <stdio.h>

/* A new format adds a row. Where several fit a file equally well, detection takes the first. */
#define FORMATS(ROW)              \
	ROW(format_oracle)        \
	ROW(format_champsim)      \
	ROW(format_champsim_code) \
	ROW(format_csv)           \
	ROW(format_lackey)        \
	ROW(format_drmemtrace)    \
	ROW(format_perf)          \
	ROW(format_pin)           \
	ROW(format_dramsim3)      \
	ROW(format_ldst)          \
	ROW(format_ucsd)          \
	ROW(format_rw)            \
	ROW(format_xdin)          \
	ROW(format_din)           \
	ROW(format_ramulator)     \
	ROW(format_bits)          \
	ROW(format_decimal)       \
	ROW(format_hex)           \
	ROW(format_list)

#define DECLARATION(name) extern const struct format name;
#define ADDRESS(name) &(name),

FORMATS(DECLARATION)

const struct format *const formats[] = { FORMATS(ADDRESS) NULL };

static bool is_offered(const struct format *format, bool for_writing)
{
	return !for_writing || format->print || format->create;
}

struct format_names format_names(bool for_writing)
{
	struct format_names names = { "ptrail" };

	for (size_t i = 0; formats[i]; i++) {
		size_t used = strlen(names.text);

		if (is_offered(formats[i], for_writing))
			snprintf(names.text + used, sizeof(names.text) - used, ", %s",
				 formats[i]->name);
	}
	return names;
}

int format_find(const char *name, bool for_writing, const struct format **format)
{
	for (size_t i = 0; formats[i]; i++) {
		*format = formats[i];
		if (is_offered(*format, for_writing) && !strcmp(name, (*format)->name))
			return 0;
	}
	return fail(EINVAL, "'%s' is not a format that pagetrail %s; choose from %s", name,
		    for_writing ? "exports" : "reads", format_names(for_writing).text);
}

#include "formats/format.h"

#include <stdio.h>

const struct format *const formats[] = {
	&format_oracle,
	&format_champsim,
	&format_champsim_code,
	&format_csv,
	&format_lackey,
	&format_drmemtrace,
	&format_perf,
	&format_pin,
	&format_dramsim3,
	&format_ldst,
	&format_ucsd,
	&format_rw,
	&format_xdin,
	&format_din,
	&format_ramulator,
	&format_decimal,
	&format_hex,
	&format_list,
	NULL,
};

int format_find(const char *name, bool for_writing, const struct format **format)
{
	char known[256] = "";

	for (size_t i = 0; formats[i]; i++) {
		size_t used = strlen(known);

		if (for_writing && !formats[i]->print && !formats[i]->create)
			continue;
		*format = formats[i];
		if (!strcmp(name, formats[i]->name))
			return 0;
		snprintf(known + used, sizeof(known) - used, "%s%s", used ? ", " : "",
			 formats[i]->name);
	}
	return fail(EINVAL, "'%s' is not a format that pagetrail %s; choose from %s%s", name,
		    for_writing ? "exports" : "reads", for_writing ? "" : "ptrail, ", known);
}

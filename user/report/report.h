/* A report is one JSON document, which the terminal and the web page draw. See docs/report.md. */
#ifndef REPORT_REPORT_H
#define REPORT_REPORT_H

#include "formats/rewind.h"

struct report_options {
	/* Refaults a second if the trace has clock times, else a reference; none for the usual. */
	struct doubles fault_rates;
	const char *root; /* where else to look for binaries */
	unsigned threads;
	bool exact_opt; /* simulate OPT on every page, however long the trace */
};

int report_build(struct rewindable *trace, const struct report_options *options, json_t **report);
int report_write_html(const json_t *report, struct outfile *file);

#endif

/* A report in the terminal. */
#ifndef CLI_REPORT_TEXT_H
#define CLI_REPORT_TEXT_H

#include "cli/cli.h"

struct screen {
	const json_t *report;
	unsigned width;
	bool colour, unicode;
	double page_size;
	bool in_ns;
};

void print_report(const json_t *report);

/* The pictures, in report_art.c. */
struct sparkline {
	char text[4 * 200];
};
struct sparkline draw_sparkline(const struct screen *screen, const json_t *series, double peak,
				size_t columns);
void print_heatmap(const struct screen *screen);

static inline struct label show_span(const struct screen *screen, uint64_t length)
{
	return screen->in_ns ? show_duration(length) : show_count(length);
}

#endif

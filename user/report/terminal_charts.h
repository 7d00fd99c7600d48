/* The charts of a report in a terminal. */
#ifndef REPORT_TERMINAL_CHARTS_H
#define REPORT_TERMINAL_CHARTS_H

#include "report/screen.h"

struct sparkline {
	char text[4 * 200];
};

struct sparkline draw_sparkline(const struct screen *screen, const json_t *series, double peak,
				size_t columns);
void print_heatmap(const struct screen *screen);

#endif

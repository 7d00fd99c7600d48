/* The offload table and the idle ages, in a terminal. */
#ifndef REPORT_TERMINAL_OFFLOAD_H
#define REPORT_TERMINAL_OFFLOAD_H

#include "report/screen.h"

void print_offload(const struct screen *screen);
void print_idle_ages(const struct screen *screen);

#endif

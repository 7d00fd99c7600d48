/* A report as text for a terminal. */
#ifndef REPORT_TERMINAL_H
#define REPORT_TERMINAL_H

#include "base/json.h"

struct terminal {
	FILE *out;
	unsigned width; /* columns; 0 for a pipe or a file */
	bool colour, unicode;
};

int report_write_text(const json_t *report, const struct terminal *terminal);
/* Writes [label, text] pairs, then notes. */
void write_facts(FILE *out, const json_t *facts, const json_t *notes, unsigned width);

#endif

/* top's table as lines of text, for the screen and for a pipe alike. */
#ifndef CLI_TOP_LINES_H
#define CLI_TOP_LINES_H

#include "cli/top/state.h"

enum top_level {
	BY_SERVICE,
	BY_PROCESS,
	BY_MAPPING,
	TOP_LEVELS
};

struct top_line {
	char *text; /* valid UTF-8, with nothing in it that a terminal would act on */
	enum top_level level;
};

/* The first line is the summary, and the second the heading. */
#define TOP_HEADING_LINES 2

/* Set the first two members of a zeroed structure. */
struct top_view {
	enum top_level level;
	enum top_column sorted_by;

	VEC(struct top_line) lines;
	bool has_figures; /* some service has had a snapshot */
	/* For this process's own use of the CPU, lately. */
	struct pagetrail_cost own_cost;
	uint64_t measured_ns, measured_cpu_ns;
};

/* Replaces the view's lines. It may leave out the rows after the first `most_rows`. */
int top_view_update(struct top_view *view, struct top_state *state, size_t most_rows);
void top_view_free(struct top_view *view);

#endif

/* What the parts of a report in a terminal share. */
#ifndef REPORT_SCREEN_H
#define REPORT_SCREEN_H

#include "base/json.h"
#include "base/table.h"
#include "base/units.h"

struct screen {
	const json_t *report;
	FILE *out;
	int *error;	/* the first */
	unsigned width; /* columns */
	bool colour, unicode;
	double page_size; /* bytes */
	bool in_ns;	  /* the report's axis is clock time, rather than references */
};

static inline const json_t *report_member(const struct screen *screen, const char *key)
{
	return json_object_get(screen->report, key);
}

static inline struct label show_span(const struct screen *screen, uint64_t length)
{
	return screen->in_ns ? show_duration(length) : show_count(length);
}

void screen_heading(const struct screen *screen, const char *text);
void screen_remark(const struct screen *screen, const char *text);
/* Frees the cells. */
void screen_table(const struct screen *screen, struct table *table);
/* A member that counts pages, as bytes; blank if it is not known. */
void memory_cell(struct table *table, struct table_column column, const struct screen *screen,
		 const json_t *row, const char *key);
void margin_cell(struct table *table, struct table_column column, const struct screen *screen,
		 const json_t *row);
/* A member that is a rate, after `prefix`; blank if it is not known. */
void rate_cell(struct table *table, struct table_column column, const json_t *row, const char *key,
	       const char *prefix);

#endif

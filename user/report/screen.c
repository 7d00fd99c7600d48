#include "report/screen.h"

#include <math.h>

void screen_heading(const struct screen *screen, const char *text)
{
	fputs(screen->colour ? "\n\033[1m" : "\n", screen->out);
	text_write_wrapped(screen->out, "", text, screen->width);
	if (screen->colour)
		fputs("\033[0m", screen->out);
}

void screen_remark(const struct screen *screen, const char *text)
{
	text_write_wrapped(screen->out, "  ", text, screen->width);
}

void memory_cell(struct table *table, struct table_column column, const struct screen *screen,
		 const json_t *row, const char *key)
{
	table_cell(table, column, "%s",
		   is_known(row, key) ? show_bytes(real_in(row, key) * screen->page_size).text
				      : "");
}

void margin_cell(struct table *table, struct table_column column, const struct screen *screen,
		 const json_t *row)
{
	table_cell_if(table, column, is_known(row, "margin_pages"), "+-%s",
		      show_bytes(real_in(row, "margin_pages") * screen->page_size).text);
}

void rate_cell(struct table *table, struct table_column column, const json_t *row, const char *key,
	       const char *prefix)
{
	double rate = real_in(row, key);

	if (rate >= 100)
		table_cell(table, column, "%s%s", prefix, show_count(llround(rate)).text);
	else
		table_cell_if(table, column, is_known(row, key), "%s%.3g", prefix, rate);
}

void screen_table(const struct screen *screen, struct table *table)
{
	int error = table_write(screen->out, table, "  ", screen->width);

	if (!*screen->error)
		*screen->error = error;
}

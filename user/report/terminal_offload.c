#include "report/terminal_offload.h"

#include <math.h>

#define BAR_COLUMNS 24

static void add_age(struct table *table, const struct screen *screen, const json_t *row)
{
	table_cell(table, RIGHT("idle for"), "%s%s",
		   json_is_true(json_object_get(row, "recommended")) ? "> " : "",
		   show_duration(count_in(row, "idle_ns")).text);
	memory_cell(table, RIGHT("offloaded"), screen, row, "pages");
	margin_cell(table, OPTIONAL_RIGHT("margin"), screen, row);
	rate_cell(table, RIGHT("refaults/min"), row, "refaults_per_minute", "");
	rate_cell(table, OPTIONAL_RIGHT("margin"), row, "refaults_margin", "+-");
	table_cell(table, OPTIONAL_RIGHT("of working set"), "%s",
		   is_known(row, "refault_share") ? show_percent(real_in(row, "refault_share")).text
						  : "-");
	table_cell(table, OPTIONAL_RIGHT("judged over"), "%s",
		   show_duration(count_in(row, "judged_ns")).text);
	table_end_row(table);
}

static void print_kinds(const struct screen *screen, const json_t *rows)
{
	struct table table = { 0 };

	if (!is_known(json_array_get(rows, 0), "file_pages"))
		return;
	screen_heading(screen, "Offload, by kind");
	for (size_t i = 0; i < json_array_size(rows); i++) {
		const json_t *row = json_array_get(rows, i);

		table_cell(&table, RIGHT("idle for"), "%s",
			   show_duration(count_in(row, "idle_ns")).text);
		memory_cell(&table, RIGHT("anonymous"), screen, row, "anonymous_pages");
		rate_cell(&table, RIGHT("refaults/min"), row, "anonymous_refaults_per_minute", "");
		memory_cell(&table, OPTIONAL_RIGHT("files"), screen, row, "file_pages");
		rate_cell(&table, OPTIONAL_RIGHT("refaults/min"), row, "file_refaults_per_minute",
			  "");
		table_end_row(&table);
	}
	screen_table(screen, &table);
}

void print_offload(const struct screen *screen)
{
	const json_t *rows = report_member(screen, "offload"),
		     *notes = report_member(screen, "offload_notes");
	struct table table = { 0 };

	if (!json_array_size(notes))
		return;
	screen_heading(screen, "Offload: moving out whatever has been idle so long");
	for (size_t i = 0; i < json_array_size(rows); i++)
		add_age(&table, screen, json_array_get(rows, i));
	screen_table(screen, &table);
	for (size_t i = 0; i < json_array_size(notes); i++)
		screen_remark(screen, json_string_value(json_array_get(notes, i)));
	print_kinds(screen, rows);
}

static void bar_cell(struct table *table, struct table_column column, const struct screen *screen,
		     double share)
{
	char bar[4 * BAR_COLUMNS] = "", *end = bar;

	for (long left = lround(share * BAR_COLUMNS); left > 0; left--)
		end = stpcpy(end, screen->unicode ? "█" : "#");
	table_cell(table, column, "%s", bar);
}

void print_idle_ages(const struct screen *screen)
{
	const json_t *bins = report_member(screen, "idle_ages");
	struct table table = { 0 };
	double total = 0, most = 0;

	if (!json_array_size(bins))
		return;
	for (size_t i = 0; i < json_array_size(bins); i++) {
		total += real_in(json_array_get(bins, i), "pages");
		most = fmax(most, real_in(json_array_get(bins, i), "pages"));
	}
	screen_heading(screen, "Idle ages at the end");
	for (size_t i = 0; i < json_array_size(bins); i++) {
		const json_t *bin = json_array_get(bins, i);
		struct label from = show_duration(count_in(bin, "from_ns"));

		if (is_known(bin, "to_ns"))
			table_cell(&table, LEFT("idle for"), "%s to %s", from.text,
				   show_duration(count_in(bin, "to_ns")).text);
		else
			table_cell(&table, LEFT("idle for"), "%s or more", from.text);
		memory_cell(&table, RIGHT("memory"), screen, bin, "pages");
		margin_cell(&table, OPTIONAL_RIGHT("margin"), screen, bin);
		table_cell(&table, OPTIONAL_RIGHT("share"), "%.0f%%",
			   100 * ratio(real_in(bin, "pages"), total));
		bar_cell(&table, OPTIONAL_LEFT(""), screen, ratio(real_in(bin, "pages"), most));
		table_end_row(&table);
	}
	screen_table(screen, &table);
}

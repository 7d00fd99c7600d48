#include "report/terminal.h"

#include "report/terminal_charts.h"
#include "report/terminal_offload.h"

#define PIPE_WIDTH 100
#define WIDTH_MAX 140
#define ROWS_SHOWN 10
#define BINARIES_SHOWN 3
#define PARTS_SHOWN 3

static void print_peak_by_kind(const struct screen *screen)
{
	const json_t *memory = report_member(screen, "memory");
	struct table table = { 0 };

	screen_heading(screen, "Memory at its peak, by kind");
	memory_cell(&table, RIGHT("anonymous"), screen, memory, "anonymous_pages");
	memory_cell(&table, RIGHT("shared"), screen, memory, "shared_pages");
	memory_cell(&table, RIGHT("mapped files"), screen, memory, "file_pages");
	memory_cell(&table, OPTIONAL_RIGHT("kernel"), screen, memory, "kernel_pages");
	memory_cell(&table, OPTIONAL_RIGHT("unseen cache"), screen, memory, "unseen_cache_pages");
	table_end_row(&table);
	screen_table(screen, &table);
}

static void print_limit(const struct screen *screen)
{
	const json_t *limit = report_member(screen, "limit");
	bool has_swap = json_is_true(json_object_get(limit, "host_has_swap"));
	struct table table = { 0 };
	char title[96];

	if (!is_known(screen->report, "limit")) {
		if (is_known(screen->report, "resident"))
			screen_heading(screen, "No memory limit: that needs a whole recording that "
					       "knows what was shared and freed");
		return;
	}
	snprintf(title, sizeof(title), "Memory limit, for up to %g refaults a second",
		 real_in(limit, "fault_rate"));
	screen_heading(screen, title);
	for (int with = 1; with >= 0; with--) {
		table_cell(&table, LEFT("host"), "%s", with ? "with swap" : "without swap");
		memory_cell(&table, RIGHT("limit"), screen, limit,
			    with ? "with_swap" : "without_swap");
		table_cell(&table, OPTIONAL_LEFT(""), "%s", with == has_swap ? "as recorded" : "");
		table_end_row(&table);
	}
	screen_table(screen, &table);
	print_peak_by_kind(screen);
}

static void print_needs(const struct screen *screen)
{
	const json_t *needs = report_member(screen, "memory_needed");
	struct table table = { 0 };
	bool any_bound = false;

	screen_heading(screen, "Memory needed under LRU, first touches aside");
	for (size_t i = 0; i < json_array_size(needs); i++) {
		const json_t *need = json_array_get(needs, i);
		bool is_bound = json_is_true(json_object_get(need, "at_most"));

		table_cell(&table,
			   LEFT(screen->in_ns ? "refaults a second" : "refaults a reference"),
			   real_in(need, "fault_rate") > 0 ? "up to %g" : "none",
			   real_in(need, "fault_rate"));
		table_cell(&table, RIGHT("memory"), "%s%s", is_bound ? "<= " : "",
			   show_bytes(real_in(need, "pages") * screen->page_size).text);
		margin_cell(&table, RIGHT("margin"), screen, need);
		table_cell(&table, OPTIONAL_RIGHT("pages"), "%s",
			   show_count(count_in(need, "pages")).text);
		table_end_row(&table);
		any_bound |= is_bound;
	}
	screen_table(screen, &table);
	if (any_bound)
		screen_remark(screen,
			      "<= marks a bound: less may do, but this trace cannot judge that.");
}

static void add_series(struct table *table, const struct screen *screen, const char *name,
		       const json_t *set)
{
	table_cell(table, LEFT("window"), "%s", name);
	memory_cell(table, RIGHT("median"), screen, set, "median_pages");
	margin_cell(table, RIGHT("margin"), screen, set);
	memory_cell(table, OPTIONAL_RIGHT("95th"), screen, set, "p95_pages");
	memory_cell(table, RIGHT("peak"), screen, set, "peak_pages");
	table_cell(table, OPTIONAL_LEFT("over time"), "%s",
		   draw_sparkline(screen, json_object_get(set, "series"),
				  real_in(set, "peak_pages"),
				  MAX(subtract_or_zero(screen->width,
						       is_known(set, "margin_pages") ? 58 : 46),
				      9))
			   .text);
	table_end_row(table);
}

static void print_working_set(const struct screen *screen)
{
	const json_t *sets = report_member(screen, "working_set");
	struct table table = { 0 };

	screen_heading(screen,
		       screen->in_ns ? "Working set" : "Working set, by window in references");
	for (size_t i = 0; i < json_array_size(sets); i++)
		add_series(&table, screen,
			   show_span(screen, count_in(json_array_get(sets, i), "window")).text,
			   json_array_get(sets, i));
	if (is_known(screen->report, "resident"))
		add_series(&table, screen, "resident", report_member(screen, "resident"));
	screen_table(screen, &table);
	if (json_is_true(report_member(screen, "reduced")))
		screen_remark(screen,
			      json_array_size(sets)
				      ? "The trace is reduced; longer windows need the full trace."
				      : "The trace is reduced; this needs the full trace.");
}

static void print_untouched(const struct screen *screen)
{
	const json_t *rows = report_member(screen, "untouched");
	struct table table = { 0 };

	if (!json_array_size(rows))
		return;
	screen_heading(screen, "Resident memory left untouched");
	for (size_t i = 0; i < json_array_size(rows); i++) {
		const json_t *row = json_array_get(rows, i);

		table_cell(&table, LEFT("for"), "%s",
			   is_known(row, "window") ? show_duration(count_in(row, "window")).text
						   : "whole recording");
		table_cell(&table, RIGHT("at the end"), "%s",
			   is_known(row, "pages")
				   ? show_bytes(real_in(row, "pages") * screen->page_size).text
				   : "-");
		margin_cell(&table, RIGHT("margin"), screen, row);
		table_cell_if(
			&table, OPTIONAL_RIGHT("of resident"), is_known(row, "pages"), "%.0f%%",
			100 * ratio(real_in(row, "pages"),
				    real_in(report_member(screen, "resident"), "last_pages")));
		memory_cell(&table, OPTIONAL_RIGHT("on average"), screen, row, "mean_pages");
		table_end_row(&table);
	}
	screen_table(screen, &table);
}

static void print_curves(const struct screen *screen)
{
	const json_t *curves = report_member(screen, "fault_curves"),
		     *opt = json_object_get(curves, "opt"), *lru = json_object_get(curves, "lru");
	size_t count = json_array_size(opt), step = (count + ROWS_SHOWN - 1) / ROWS_SHOWN,
	       lru_index = 0;
	struct table table = { 0 };

	screen_heading(screen, "Faults in all, and the rate of refaults");
	for (size_t i = count ? (count - 1) % step : 0; i < count; i += step) {
		const json_t *point = json_array_get(opt, i);

		while (lru_index + 1 < json_array_size(lru) &&
		       count_in(json_array_get(lru, lru_index), "pages") < count_in(point, "pages"))
			lru_index++;
		memory_cell(&table, RIGHT("memory"), screen, point, "pages");
		table_cell(&table, RIGHT("LRU"), "%s",
			   show_count(count_in(json_array_get(lru, lru_index), "faults")).text);
		table_cell(&table, RIGHT("OPT"), "%s", show_count(count_in(point, "faults")).text);
		rate_cell(&table,
			  OPTIONAL_RIGHT(screen->in_ns ? "LRU refaults/s" : "LRU refaults/ref"),
			  json_array_get(lru, lru_index), "rate", "");
		rate_cell(&table,
			  OPTIONAL_RIGHT(screen->in_ns ? "OPT refaults/s" : "OPT refaults/ref"),
			  point, "rate", "");
		table_cell(&table, OPTIONAL_LEFT(""), "%s",
			   count_in(point, "pages") < count_in(curves, "reliable_from") &&
					   i + 1 < count
				   ? "unreliable"
				   : "");
		table_end_row(&table);
	}
	screen_table(screen, &table);
}

static void print_programs(const struct screen *screen)
{
	const json_t *rows = report_member(screen, "programs");
	struct table table = { 0 };

	if (json_array_size(rows) == count_in(screen->report, "process_count"))
		return;
	screen_heading(screen, "Programs");
	for (size_t i = 0; i < MIN(json_array_size(rows), ROWS_SHOWN); i++) {
		const json_t *row = json_array_get(rows, i);

		table_cell(&table, SHORTENED("name"), "%s", text_in(row, "name"));
		table_cell(&table, RIGHT("processes"), "%s",
			   show_count(count_in(row, "processes")).text);
		memory_cell(&table, RIGHT("touched"), screen, row, "touched_pages");
		memory_cell(&table, OPTIONAL_RIGHT("largest"), screen, row,
			    "largest_resident_pages");
		table_end_row(&table);
	}
	screen_table(screen, &table);
}

static void print_processes(const struct screen *screen)
{
	const json_t *rows = report_member(screen, "processes");
	struct table table = { 0 };

	if (!json_array_size(rows))
		return;
	screen_heading(screen, count_in(screen->report, "process_count") > ROWS_SHOWN
				       ? "Processes, the largest"
				       : "Processes");
	for (size_t i = 0; i < MIN(json_array_size(rows), ROWS_SHOWN); i++) {
		const json_t *row = json_array_get(rows, i);

		table_cell(&table, RIGHT("pid"), "%" PRIu64, count_in(row, "pid"));
		table_cell(&table, SHORTENED("name"), "%s", text_in(row, "name"));
		memory_cell(&table, RIGHT("touched first"), screen, row, "touched_pages");
		memory_cell(&table, OPTIONAL_RIGHT("mean set"), screen, row,
			    "mean_working_set_pages");
		memory_cell(&table, OPTIONAL_RIGHT("peak set"), screen, row,
			    "peak_working_set_pages");
		memory_cell(&table, OPTIONAL_RIGHT("resident"), screen, row, "peak_resident_pages");
		table_end_row(&table);
	}
	screen_table(screen, &table);
}

static void print_mappings(const struct screen *screen)
{
	const json_t *rows = report_member(screen, "mappings");
	struct table table = { 0 };

	screen_heading(screen, count_in(screen->report, "mapping_count") > ROWS_SHOWN
				       ? "Mappings, the most touched"
				       : "Mappings");
	for (size_t i = 0; i < MIN(json_array_size(rows), ROWS_SHOWN); i++) {
		const json_t *row = json_array_get(rows, i);

		table_cell(&table, SHORTENED("name"), "%s",
			   text_in(row, *text_in(row, "name") ? "name" : "start"));
		memory_cell(&table, RIGHT("touched"), screen, row, "touched_pages");
		memory_cell(&table, OPTIONAL_RIGHT("mapped"), screen, row, "mapped_pages");
		memory_cell(&table, OPTIONAL_RIGHT("mean set"), screen, row,
			    "mean_working_set_pages");
		table_cell_if(&table, OPTIONAL_RIGHT("pid"),
			      count_in(screen->report, "process_count") > 1,
			      json_is_true(json_object_get(row, "shared")) ? "shared" : "%" PRIu64,
			      count_in(row, "pid"));
		table_cell(&table, OPTIONAL_LEFT("address"), "%s",
			   *text_in(row, "name") ? text_in(row, "start") : "");
		table_end_row(&table);
	}
	screen_table(screen, &table);
}

static void add_parts(struct table *table, const struct screen *screen, const json_t *parts)
{
	for (size_t i = 0; i < MIN(json_array_size(parts), PARTS_SHOWN); i++) {
		const json_t *row = json_array_get(parts, i);
		const char *section =
			json_string_value(json_array_get(json_object_get(row, "sections"), 0));
		const char *symbol =
			json_string_value(json_array_get(json_object_get(row, "symbols"), 0));

		table_cell(table, RIGHT("touched"), real_in(row, "share") > 0 ? "%.3g%%" : "never",
			   100 * real_in(row, "share"));
		table_cell(table, RIGHT("offset"), "%s", text_in(row, "offset"));
		memory_cell(table, OPTIONAL_RIGHT("size"), screen, row, "pages");
		table_cell(table, OPTIONAL_LEFT("section"), "%s", section ? section : "");
		table_cell(table, SHORTENED("symbols"),
			   count_in(row, "symbol_count") > 1 ? "%s and %" PRIu64 " more" : "%s",
			   symbol ? symbol : "", count_in(row, "symbol_count") - 1);
		table_end_row(table);
	}
}

static void print_binaries(const struct screen *screen)
{
	const json_t *binaries = report_member(screen, "binaries");

	for (size_t i = 0; i < MIN(json_array_size(binaries), BINARIES_SHOWN); i++) {
		const json_t *binary = json_array_get(binaries, i);
		json_t *title = json_sprintf(
			"%s: %s of %s touched", text_in(binary, "path"),
			show_bytes(real_in(binary, "touched_pages") * screen->page_size).text,
			show_bytes(real_in(binary, "mapped_pages") * screen->page_size).text);
		struct table table = { 0 };

		screen_heading(screen, title ? json_string_value(title) : "");
		json_decref(title);
		add_parts(&table, screen, json_object_get(binary, "hottest"));
		add_parts(&table, screen, json_object_get(binary, "never_touched"));
		screen_table(screen, &table);
		if (is_known(binary, "symbols_note"))
			screen_remark(screen, text_in(binary, "symbols_note"));
	}
	if (json_array_size(binaries))
		screen_remark(
			screen,
			"A page fault also marks up to 15 neighbouring pages of a file, once.");
}

void write_facts(FILE *out, const json_t *facts, const json_t *notes, unsigned width)
{
	char lead[32];

	for (size_t i = 0; i < json_array_size(facts); i++) {
		const json_t *fact = json_array_get(facts, i);

		snprintf(lead, sizeof(lead), "  %-13s", json_string_value(json_array_get(fact, 0)));
		text_write_wrapped(out, lead, json_string_value(json_array_get(fact, 1)), width);
	}
	for (size_t i = 0; i < json_array_size(notes); i++)
		text_write_wrapped(out, "  note         ",
				   json_string_value(json_array_get(notes, i)), width);
}

int report_write_text(const json_t *report, const struct terminal *terminal)
{
	int error = 0;
	struct screen screen = {
		.report = report,
		.out = terminal->out,
		.error = &error,
		.width = terminal->width ? MIN(terminal->width, WIDTH_MAX) : PIPE_WIDTH,
		.colour = terminal->colour,
		.unicode = terminal->unicode,
		.page_size = real_in(report, "page_size"),
		.in_ns = !strcmp(text_in(json_object_get(report, "axis"), "unit"), "ns"),
	};

	text_write_wrapped(screen.out, "", text_in(report, "name"), screen.width);
	for (size_t i = 0; i < json_array_size(report_member(&screen, "warnings")); i++)
		text_write_wrapped(
			screen.out, "  ! ",
			json_string_value(json_array_get(report_member(&screen, "warnings"), i)),
			screen.width);
	if (count_in(report_member(&screen, "trace"), "pages")) {
		print_limit(&screen);
		print_needs(&screen);
		print_working_set(&screen);
		print_untouched(&screen);
		print_offload(&screen);
		print_idle_ages(&screen);
		screen_heading(
			&screen,
			json_is_true(report_member(&screen, "reduced"))
				? "First touches (the trace is reduced; heat needs the full trace)"
				: "Heat: the share of pages touched, by address and time");
		print_heatmap(&screen);
		print_curves(&screen);
		print_programs(&screen);
		print_processes(&screen);
		print_mappings(&screen);
		print_binaries(&screen);
	} else if (is_known(report, "resident")) {
		print_limit(&screen);
		print_offload(&screen);
		print_idle_ages(&screen);
	}
	screen_heading(&screen, "How the trace was taken");
	write_facts(screen.out, report_member(&screen, "facts"), report_member(&screen, "remarks"),
		    screen.width);
	return error;
}

#include "report/terminal_charts.h"

#include "report/heatmap.h"

#include <math.h>

#define HEAT_LINES 22
#define HEAT_BANDS 12
#define LABEL_WIDTH 22
#define SHADES 5

struct sparkline draw_sparkline(const struct screen *screen, const json_t *series, double peak,
				size_t columns)
{
	static const char *const bars[2][8] = { { "_", ".", ",", "-", "~", "=", "*", "#" },
						{ "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█" } };
	size_t count = json_array_size(series);
	struct sparkline line = { "" };
	char *out = line.text;

	columns = MIN(MIN(columns, count), sizeof(line.text) / 4);
	for (size_t column = 0; column < columns; column++) {
		double most = -1;

		for (size_t i = column * count / columns; i < (column + 1) * count / columns; i++)
			if (!json_is_null(json_array_get(series, i)))
				most = fmax(most, json_number_value(json_array_get(series, i)));
		out = stpcpy(
			out,
			most < 0 ? " "
				 : bars[screen->unicode][lround(7 * fmin(ratio(most, peak), 1))]);
	}
	return line;
}

/* The mean share of pages touched, over a rectangle of a band's cells. */
static double mean_share(const json_t *rows, size_t first_row, size_t end_row, size_t first,
			 size_t end)
{
	double sum = 0;

	for (size_t row = first_row; row < end_row; row++) {
		const char *cells = json_string_value(json_array_get(json_array_get(rows, row), 2));

		for (size_t i = first; i < end; i++)
			if (cells[i] > HEAT_NONE)
				sum += pow(10, (double)(cells[i] - HEAT_NONE - HEAT_LEVELS) *
						       HEAT_DECADES / HEAT_LEVELS);
	}
	return ratio(sum, (double)((end_row - first_row) * (end - first)));
}

static void print_shade(const struct screen *screen, size_t shade)
{
	static const char *const glyphs[2][SHADES] = { { " ", ".", ":", "+", "#" },
						       { " ", "░", "▒", "▓", "█" } };
	static const int colours[SHADES] = { 0, 25, 127, 203, 214 };

	if (screen->colour && shade)
		fprintf(screen->out, "\033[38;5;%dm%s\033[0m", colours[shade],
			glyphs[screen->unicode][shade]);
	else
		fputs(glyphs[screen->unicode][shade], screen->out);
}

static void print_band(const struct screen *screen, const json_t *band, size_t lines,
		       size_t label_width, size_t columns)
{
	const json_t *rows = json_object_get(band, "rows");
	size_t count = json_array_size(rows),
	       cells = count_in(json_object_get(screen->report, "axis"), "columns");
	const char *name = text_in(band, "name"), *slash = strrchr(name, '/');

	if (!*name)
		name = json_string_value(json_array_get(json_array_get(rows, 0), 0));
	else if (slash && slash[1])
		name = slash + 1;
	lines = MIN(lines, count);
	for (size_t line = 0; line < lines; line++, name = "") {
		fprintf(screen->out, "  %.*s%*s |", (int)text_prefix(name, label_width), name,
			(int)subtract_or_zero(label_width, text_width(name)), "");
		for (size_t column = 0; column < columns; column++) {
			size_t first = column * cells / columns,
			       end = (column + 1) * cells / columns;
			double share =
				mean_share(rows, line * count / lines, (line + 1) * count / lines,
					   first, MAX(end, first + 1));

			print_shade(screen,
				    (share > 0) + (share > 0.02) + (share > 0.15) + (share > 0.6));
		}
		fputs("|\n", screen->out);
	}
}

/* The largest mappings of the whole service fit, and the heap and stack of its busiest process. */
static size_t choose_bands(const struct screen *screen, const json_t *bands,
			   size_t chosen[HEAT_BANDS])
{
	uint64_t space = count_in(json_array_get(json_object_get(screen->report, "processes"), 0),
				  "space"),
		 weights[HEAT_BANDS];
	size_t count = 0;

	for (size_t i = 0; i < json_array_size(bands); i++) {
		const json_t *band = json_array_get(bands, i);
		uint64_t weight =
			is_always_shown(text_in(band, "name")) && count_in(band, "space") == space
				? UINT64_MAX
				: count_in(band, "pages");
		size_t least = 0;

		for (size_t j = 1; j < count; j++)
			least = weights[j] < weights[least] ? j : least;
		if (count == HEAT_BANDS && weight <= weights[least])
			continue;
		if (count == HEAT_BANDS) {
			count--;
			memmove(chosen + least, chosen + least + 1,
				(count - least) * sizeof(*chosen));
			memmove(weights + least, weights + least + 1,
				(count - least) * sizeof(*weights));
		}
		weights[count] = weight;
		chosen[count++] = i;
	}
	return count;
}

void print_heatmap(const struct screen *screen)
{
	const json_t *bands = json_object_get(json_object_get(screen->report, "heatmap"), "bands"),
		     *axis = json_object_get(screen->report, "axis");
	size_t label_width = MIN(LABEL_WIDTH, screen->width / 4),
	       columns = screen->width - label_width - 5;
	struct label from = show_span(screen, count_in(axis, "start")),
		     to = show_span(screen, count_in(axis, "start") + count_in(axis, "length"));
	size_t chosen[HEAT_BANDS], count = choose_bands(screen, bands, chosen);
	double total = 0;

	for (size_t i = 0; i < count; i++)
		total += real_in(json_array_get(bands, chosen[i]), "pages");
	for (size_t i = 0; i < count; i++) {
		const json_t *band = json_array_get(bands, chosen[i]);

		print_band(screen, band,
			   1 + (size_t)((double)(HEAT_LINES - count) *
					ratio(real_in(band, "pages"), total)),
			   label_width, columns);
	}
	fprintf(screen->out, "  %*s  %s%*s\n ", (int)label_width, "", from.text,
		(int)subtract_or_zero(columns, strlen(from.text)), to.text);
	for (size_t shade = 1; shade < SHADES; shade++) {
		fputc(' ', screen->out);
		print_shade(screen, shade);
		fprintf(screen->out, " %s",
			(const char *const[]){ ">0", ">2%", ">15%", ">60%" }[shade - 1]);
	}
	fputc('\n', screen->out);
}

#include "report/heatmap.h"

#include "base/json.h"
#include "base/sort.h"

#include <math.h>
#include <stdio.h>

#define ROWS_BUDGET 2048
#define BANDS_MAX 1000
/* An area with fewer than one page in this many touched has its untouched pages folded away too. */
#define SPARSE 256
/* So has one with this few touched, which would otherwise be a line too thin to see. */
#define FEW_PAGES 16
#define SAMPLED_PER_ROW 4
#define NO_ROW UINT32_MAX

static int compare_importance(const void *a, const void *b)
{
	const struct band *left = a, *right = b;
	int always_shown = is_always_shown(right->area->name) - is_always_shown(left->area->name);

	return always_shown ? always_shown : compare_u64(right->pages, left->pages);
}

static int compare_position(const void *a, const void *b)
{
	const struct area *left = ((const struct band *)a)->area,
			  *right = ((const struct band *)b)->area;

	return left->process != right->process ? compare_u64(left->process, right->process)
					       : compare_u64(left->first, right->first);
}

static int choose_bands(struct heatmap *heatmap)
{
	struct band rest = { 0 };

	TRY(vec_reserve(&heatmap->bands, heatmap->page_index->areas.n + 1));
	vec_for_each(area, &heatmap->page_index->areas)
		heatmap->bands.v[heatmap->bands.n++] =
			(struct band){ .area = area, .pages = area->pages };
	qsort(heatmap->bands.v, heatmap->bands.n, sizeof(rest), compare_importance);
	while (heatmap->bands.n > BANDS_MAX)
		rest.pages += heatmap->bands.v[--heatmap->bands.n].pages;
	qsort(heatmap->bands.v, heatmap->bands.n, sizeof(rest), compare_position);
	return rest.pages ? vec_push(&heatmap->bands, rest) : 0;
}

static int add_rows(struct heatmap *heatmap, struct band *band, uint64_t allowed)
{
	uint64_t span = band->area ? band->area->end - band->area->first : 0;
	uint64_t one_in = heatmap->page_index->header->sample;

	band->first_row = heatmap->rows.n;
	band->rows = MIN(allowed, band->pages);
	if (span && band->pages > FEW_PAGES && span / SPARSE < band->pages * one_in) {
		band->pages_per_row = (span + allowed - 1) / allowed;
		/* A row of whole blocks has a steady number of the sample's pages. */
		band->pages_per_row =
			one_in > 1 ? (MAX(band->pages_per_row, SAMPLED_PER_ROW * one_in) + one_in -
				      1) / one_in *
					     one_in
				   : band->pages_per_row;
		band->rows = (span + band->pages_per_row - 1) / band->pages_per_row;
	}
	TRY(vec_extend(&heatmap->rows, band->first_row + band->rows));
	for (size_t i = 0; span && band->pages_per_row && i < band->rows; i++) {
		uint64_t offset = i * band->pages_per_row,
			 pages = MIN(band->pages_per_row, span - offset);

		heatmap->rows.v[band->first_row + i] =
			(struct heat_row){ band->area->first + offset,
					   band->area->first + offset + pages - 1,
					   (pages + one_in - 1) / one_in };
	}
	return 0;
}

static uint32_t place_page(struct heatmap *heatmap, struct band *band, uint64_t page)
{
	struct heat_row *row;

	if (band->pages_per_row)
		return band->first_row +
		       MIN((page - band->area->first) / band->pages_per_row, band->rows - 1);
	row = &heatmap->rows.v[band->first_row + band->placed++ * band->rows / band->pages];
	row->first = row->pages++ ? MIN(row->first, page) : page;
	row->last = MAX(row->last, page);
	return row - heatmap->rows.v;
}

static int place_pages(struct heatmap *heatmap, struct u32s *band_of)
{
	const struct page_index *page_index = heatmap->page_index;

	TRY(vec_extend(band_of, page_index->areas.n));
	vec_for_each(index, band_of)
		*index = heatmap->bands.n - 1;
	vec_for_each(band, &heatmap->bands)
		if (band->area)
			band_of->v[band->area - page_index->areas.v] = band - heatmap->bands.v;
	TRY(vec_push(&heatmap->row_of, NO_ROW));
	vec_for_each(page, &page_index->pages)
		TRY(vec_push(&heatmap->row_of,
			     place_page(heatmap, &heatmap->bands.v[band_of->v[page->area]],
					page_index_position(page_index, page))));
	return 0;
}

/* Rows go by the square root of size, so that a stack is visible beside a large heap. */
int heatmap_start(struct heatmap *heatmap)
{
	struct u32s band_of = { 0 };
	double total = 0;
	int error;

	TRY(choose_bands(heatmap));
	vec_for_each(band, &heatmap->bands)
		total += sqrt((double)band->pages);
	vec_for_each(band, &heatmap->bands)
		TRY(add_rows(
			heatmap, band,
			1 + (uint64_t)(ROWS_BUDGET * ratio(sqrt((double)band->pages), total))));
	error = place_pages(heatmap, &band_of);
	free(band_of.v);
	return error < 0 ? error
			 : vec_extend(&heatmap->cells, heatmap->rows.n * heatmap->axis->columns);
}

void heatmap_add(struct heatmap *heatmap, const struct pagetrail_batch *batch,
		 const struct u32s *places)
{
	struct axis_range columns =
		axis_columns(heatmap->axis, axis_range_of(heatmap->axis, batch));

	for (size_t column = columns.from; column <= columns.to; column++) {
		uint64_t *cells = heatmap->cells.v + column * heatmap->rows.n;

		heatmap->weights[column]++;
		vec_for_each(place, places)
			if (heatmap->row_of.v[*place] != NO_ROW)
				cells[heatmap->row_of.v[*place]]++;
	}
	if (heatmap->first_touches_only)
		vec_for_each(place, places)
			heatmap->row_of.v[*place] = NO_ROW;
}

/* A page number from an import can have 64 bits, so its address can have more. */
json_t *json_address(const struct page_index *page_index, uint64_t page)
{
	unsigned __int128 address = (unsigned __int128)page * page_index->header->page_size;
	uint64_t high = address >> 64;

	return high ? json_sprintf("0x%" PRIx64 "%016" PRIx64, high, (uint64_t)address)
		    : json_sprintf("0x%" PRIx64, (uint64_t)address);
}

static char heat_level(const struct heatmap *heatmap, size_t row, size_t column)
{
	uint64_t touches = heatmap->cells.v[column * heatmap->rows.n + row],
		 weight = heatmap->weights[column];
	double share = ratio((double)touches, (double)(heatmap->rows.v[row].pages *
						       (heatmap->first_touches_only ? 1 : weight)));

	if (!touches)
		return weight ? HEAT_NONE : HEAT_GAP;
	return (char)(HEAT_NONE +
		      lround(fmax(1, HEAT_LEVELS +
					     log10(fmin(share, 1)) / HEAT_DECADES * HEAT_LEVELS)));
}

static json_t *describe_band(const struct heatmap *heatmap, const struct band *band)
{
	const struct page_index *page_index = heatmap->page_index;
	json_t *rows = json_array();
	char cells[COLUMNS_MAX];
	const struct json_member members[] = {
		{ "name", json_text(band->area ? band->area->name : "[smaller mappings]") },
		{ "space",
		  band->area && page_index->processes.n && !band->area->is_shared
			  ? json_count(page_index->processes.v[band->area->process].space->id)
			  : json_null() },
		{ "pages", json_count(band->pages * page_index->header->sample) },
		{ "folded", json_boolean(!band->pages_per_row) },
		{ "rows", rows },
	};

	for (size_t i = band->first_row; i < band->first_row + band->rows; i++) {
		for (size_t column = 0; column < heatmap->axis->columns; column++)
			cells[column] = heat_level(heatmap, i, column);
		json_array_append_new(rows,
				      json_pack("[o o s%]",
						json_address(page_index, heatmap->rows.v[i].first),
						json_address(page_index, heatmap->rows.v[i].last),
						cells, heatmap->axis->columns));
	}
	return json_from_members(members, ARRAY_SIZE(members));
}

json_t *heatmap_describe(const struct heatmap *heatmap)
{
	json_t *bands = json_array();
	const struct json_member members[] = {
		{ "shows", json_string(heatmap->first_touches_only ? "first touches" : "touches") },
		{ "levels", json_integer(HEAT_LEVELS) },
		{ "decades", json_integer(HEAT_DECADES) },
		{ "bands", bands },
	};

	vec_for_each(band, &heatmap->bands)
		json_array_append_new(bands, describe_band(heatmap, band));
	return json_from_members(members, ARRAY_SIZE(members));
}

void heatmap_free(struct heatmap *heatmap)
{
	free(heatmap->bands.v);
	free(heatmap->rows.v);
	free(heatmap->row_of.v);
	free(heatmap->cells.v);
}

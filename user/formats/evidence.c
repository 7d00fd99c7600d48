#include "formats/evidence.h"

#include "base/sort.h"

#include <math.h>

/* With this many different numbers, hexadecimal would show a letter in at least 39 files of 40. */
#define DISTINCT_FOR_DECIMAL 8
/* Fewer small numbers than this may lie apart by chance. */
#define DISTINCT_FOR_SCATTER 8
/* Programs have no memory below this, and many traces have no page above it. */
#define LARGE_NUMBER MIB
/* How far above chance, in standard deviations, a count of aligned numbers must be. */
#define DEVIATIONS 4

static int add_row(struct survey *survey, const struct row *row)
{
	struct span address = row->address;

	survey->supporting += row->support == SUPPORT_FULL;
	survey->opposing += row->support == SUPPORT_AGAINST;
	survey->ends_in_list = row->more.at;
	if (row->is_skipped || row->problem)
		return 0;
	if (!survey->values.n)
		survey->first_time_ns = row->time_ns;
	survey->has_prefix |= has_hex_prefix(address);
	survey->has_zero_padding |= row->value && *address.at == '0';
	survey->sizes_are_sectors &= row->bytes && row->bytes % SECTOR_BYTES == 0;
	return vec_push(&survey->values, row->value);
}

static bool names_pages(struct span line)
{
	for (skip_separators(&line); !at_line_end(&line);)
		if (is_one_of(take_word(&line), PAGE_HEADINGS))
			return true;
	return false;
}

int survey_take(const struct input *input, const struct layout *layout, struct survey *survey)
{
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, SAMPLE_BYTES);
	struct span line;
	struct row row;
	int more;

	*survey = (struct survey){ .sizes_are_sectors = true };
	while ((more = lines_next(lines, &line)) > 0) {
		if (lines->number <= layout->header_line)
			continue;
		survey->lines++;
		if (parse_line(layout, line, &row)) {
			survey->fitting++;
			TRY(add_row(survey, &row));
		} else if (!survey->fitting) {
			if (survey->lines > TITLE_LINES_MAX)
				return 0;
			survey->title_names_pages |= names_pages(line);
			survey->is_headed_address = is_address_heading(line);
		}
	}
	return more;
}

int survey_sort(struct survey *survey)
{
	return survey->values.n ? sort_unique_u64(survey->values.v, &survey->values.n) : 0;
}

uint64_t common_alignment(const struct u64s *values)
{
	uint64_t bits = 0;

	vec_for_each(value, values)
		bits |= *value;
	/* Negating flips every bit above the lowest set one, so only that survives the AND. */
	return bits & -bits;
}

/* Addresses are aligned to their sizes, and reading them in the wrong base hides that. */
unsigned favoured_base(const struct survey *hex, const struct survey *decimal)
{
	uint64_t in_hex = common_alignment(&hex->values);
	uint64_t in_decimal = common_alignment(&decimal->values);

	if (hex->has_zero_padding || in_hex > in_decimal)
		return 16;
	return decimal->values.n >= DISTINCT_FOR_DECIMAL ||
			       (in_decimal > in_hex && decimal->values.v[0] >= LARGE_NUMBER)
		       ? 10
		       : 0;
}

/*
 * Linux maps these in the upper part of 47 or 48 bits, and its own memory at the top of 64. An
 * exported page also has high bits, for its address space, but zeros in bits 40 to 43.
 */
bool is_linux_address(uint64_t value)
{
	return (value >> 46 && !(value >> 48) && (value >> 40 & 15)) || value >> 48 == 0xffff;
}

/* Those addresses, less the 12 bits within a page, have 35 or 36 bits. */
bool is_linux_page(uint64_t value)
{
	return PAGETRAIL_PAGE(value) >> 34 && !(PAGETRAIL_PAGE(value) >> 36);
}

/* Counts of distinct numbers. */
struct tally {
	size_t all, addresses, pages, large;
	size_t words, cache_lines; /* multiples of 4, and of 64 */
	size_t page_starts;	   /* multiples of 4096, other than 0 */
	size_t adjacent;	   /* 1 above the last */
};

static struct tally take_tally(const struct u64s *values)
{
	struct tally tally = { .all = values->n };

	vec_for_each(value, values) {
		tally.addresses += is_linux_address(*value);
		tally.pages += is_linux_page(*value);
		tally.large += *value >= LARGE_NUMBER;
		tally.words += *value % 4 == 0;
		tally.cache_lines += *value % 64 == 0;
		tally.page_starts += *value && *value % DEFAULT_PAGE_SIZE == 0;
		tally.adjacent += value > values->v && *value == value[-1] + 1;
	}
	return tally;
}

/* One page number in four is a multiple of 4, with the variance of a binomial count. */
static bool is_aligned_beyond_chance(const struct tally *tally)
{
	double all = (double)tally->all;

	return (double)tally->words > all / 4 + DEVIATIONS * sqrt(all * 3 / 16);
}

/* Decimal needs more, because lists of disks' blocks are decimal, and go up in steps of 8. */
static bool shows_bytes(const struct tally *tally, unsigned base)
{
	size_t aligned = base == 16 ? tally->words : tally->cache_lines;

	if (tally->addresses > 4 * tally->pages && 8 * tally->addresses >= tally->all)
		return true;
	return !tally->pages && 2 * tally->large > tally->all && 4 * aligned >= 3 * tally->all &&
	       is_aligned_beyond_chance(tally);
}

enum unit_evidence favoured_unit(const struct u64s *values, unsigned base)
{
	struct tally tally = take_tally(values);
	/* Programs use runs of pages, but few runs of single bytes. */
	bool is_scattered = 4 * tally.adjacent < tally.all &&
			    (tally.large || tally.all >= DISTINCT_FOR_SCATTER);

	if (shows_bytes(&tally, base))
		return SHOWS_BYTES;
	if (!tally.all || 2 * tally.pages > tally.all ||
	    values->v[tally.all - 1] < DEFAULT_PAGE_SIZE)
		return SHOWS_PAGES;
	if (2 * tally.page_starts > tally.all - !values->v[0])
		return HINTS_AT_BYTES;
	return is_scattered || is_aligned_beyond_chance(&tally) ? SHOWS_NEITHER : SHOWS_PAGES;
}

bool contradicts_unit(const struct u64s *values, const struct layout *layout)
{
	struct tally tally = take_tally(values);

	if (layout->unit == PAGETRAIL_UNIT_PAGE)
		return shows_bytes(&tally, layout->base);
	return !tally.addresses && 2 * tally.words < tally.all;
}

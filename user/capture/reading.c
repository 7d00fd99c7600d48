#include "capture/reading.h"

int table_add_bits(struct pageset *set, uint64_t first_page, const unsigned long long *bits)
{
	uint64_t first = first_page / 64;
	size_t count = set->n;

	if (count && set->v[count - 1].index >= first) {
		for (size_t i = 0; i < TABLE_BITMAP_WORDS; i++)
			TRY(bits[i] ? pageset_add_word(set, first + i, bits[i]) : 0);
		return 0;
	}
	/* A large process has thousands of tables, so the usual case is without a branch. */
	TRY(vec_reserve(set, count + TABLE_BITMAP_WORDS));
	for (size_t i = 0; i < TABLE_BITMAP_WORDS; i++) {
		set->v[count] = (struct pageword){ first + i, bits[i] };
		count += bits[i] != 0;
	}
	set->n = count;
	return 0;
}

static uint64_t after_last_word(const struct pageset *set)
{
	return set->n ? (set->v[set->n - 1].index + 1) * 64 : 0;
}

int table_add_huge(struct pageset *set, uint64_t first_page, uint64_t pages)
{
	uint64_t from = MAX(first_page, after_last_word(set));

	return pageset_add_run(set, from, subtract_or_zero(first_page + pages, from));
}

int reading_add_huge(struct reading *reading, uint64_t page, uint64_t huge_pages,
		     const struct pageset *sample)
{
	uint64_t first = page - page % huge_pages, end = first + huge_pages;
	uint64_t from = MAX(first, after_last_word(&reading->accessed));

	if (from >= end)
		return 0;
	TRY(pageset_add_run(&reading->huge, from / TABLE_PAGES,
			    end / TABLE_PAGES - from / TABLE_PAGES));
	return sample ? pageset_add_range(&reading->accessed, sample, from, end)
		      : pageset_add_run(&reading->accessed, from, end - from);
}

int reading_merge(struct reading *into, const struct reading *later)
{
	TRY(pageset_update(&into->accessed, SET_UNION, &later->accessed));
	TRY(pageset_update(&into->special, SET_UNION, &later->special));
	return pageset_update(&into->huge, SET_UNION, &later->huge);
}

uint64_t count_bits(const struct pageset *pages, const struct pageset *huge)
{
	uint64_t bits = 0, table = UINT64_MAX;
	bool is_huge = false;

	vec_for_each(word, pages) {
		if (word->index / TABLE_BITMAP_WORDS != table) {
			table = word->index / TABLE_BITMAP_WORDS;
			is_huge = pageset_contains(huge, table);
			bits += is_huge;
		}
		bits += is_huge ? 0 : __builtin_popcountll(word->bits);
	}
	return bits;
}

void reading_clear(struct reading *reading)
{
	reading->accessed.n = reading->huge.n = reading->resident.n = 0;
	reading->read_only.n = reading->special.n = 0;
	reading->resident_pages = reading->entries = 0;
}

void reading_free(struct reading *reading)
{
	free(reading->accessed.v);
	free(reading->huge.v);
	free(reading->resident.v);
	free(reading->read_only.v);
	free(reading->special.v);
}

#include "store/ages.h"

/* Neighbours merge once they span no more than this part of their age. */
#define SPAN_OF_AGE 8
/* Ages beyond this are not told apart. */
#define AGE_MAX (48 * 3600 * SECOND)

static bool can_merge(const struct ages *ages, const struct generation *older,
		      const struct generation *younger)
{
	uint64_t age = ages->watched_ns - younger->end_ns;

	return age > AGE_MAX || younger->end_ns - older->start_ns <= age / SPAN_OF_AGE;
}

/* A set that has lost most of its pages would otherwise keep its memory for as long as it lives. */
static int give_back_memory(struct pageset *pages)
{
	struct pageset smaller = { 0 };

	if (pages->capacity <= 4 * pages->n + 16)
		return 0;
	TRY(pageset_copy(&smaller, pages));
	free(pages->v);
	*pages = smaller;
	return 0;
}

/* Drops the empty generations, and merges those that have grown old enough. */
static int merge_generations(struct ages *ages)
{
	size_t kept = 0;
	int error = 0;

	vec_for_each(each, &ages->generations) {
		struct generation *older = kept ? &ages->generations.v[kept - 1] : NULL;

		if (each->count && !(older && can_merge(ages, older, each))) {
			ages->generations.v[kept++] = *each;
			continue;
		}
		if (each->count && !error) {
			error = pageset_update(&older->pages, SET_UNION, &each->pages);
			older->count += each->count;
			older->end_ns = each->end_ns;
		}
		free(each->pages.v);
	}
	ages->generations.n = kept;
	return error;
}

int ages_filter(struct ages *ages, enum set_operation operation, const struct pageset *pages)
{
	vec_for_each(each, &ages->generations) {
		uint64_t before = each->count;

		TRY(pageset_update(&each->pages, operation, pages));
		each->count = pageset_count(&each->pages);
		each->retouched = before - each->count;
		TRY(give_back_memory(&each->pages));
	}
	return 0;
}

int ages_add(struct ages *ages, const struct pageset *touched, uint64_t observed_ns)
{
	struct generation youngest = { .start_ns = ages->watched_ns,
				       .end_ns = ages->watched_ns + observed_ns,
				       .count = pageset_count(touched) };

	TRY(merge_generations(ages));
	TRY(ages_filter(ages, SET_DIFFERENCE, touched));
	TRY(vec_push(&ages->generations, youngest));
	ages->watched_ns = youngest.end_ns;
	return pageset_copy(&ages->generations.v[ages->generations.n - 1].pages, touched);
}

/* A generation counts if most of its span is inside. */
static bool is_within(const struct ages *ages, const struct generation *generation,
		      uint64_t window_ns)
{
	return generation->end_ns == ages->watched_ns ||
	       ages->watched_ns - (generation->start_ns + generation->end_ns) / 2 <= window_ns;
}

uint64_t ages_count_within(const struct ages *ages, uint64_t window_ns)
{
	uint64_t count = 0;

	vec_for_each(each, &ages->generations)
		count += is_within(ages, each, window_ns) ? each->count : 0;
	return count;
}

int ages_list_within(const struct ages *ages, uint64_t window_ns, struct pageset *pages)
{
	pages->n = 0;
	vec_for_each(each, &ages->generations)
		if (is_within(ages, each, window_ns))
			TRY(pageset_update(pages, SET_UNION, &each->pages));
	return 0;
}

void ages_free(struct ages *ages)
{
	vec_for_each(each, &ages->generations)
		free(each->pages.v);
	free(ages->generations.v);
}

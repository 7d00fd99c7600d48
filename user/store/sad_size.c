#include "store/sad_size.h"

#include "reduce/reducer.h"

#define MARGIN 1.25
#define SAMPLED_PAGES_MIN 64

/* The median of the latest runs, which a single busy snapshot cannot raise. */
static uint64_t lasting_run(const struct sad_size *size)
{
	uint64_t median = 0;

	for (size_t i = 0; i < SAD_RUNS; i++) {
		size_t as_large = 0;

		for (size_t j = 0; j < SAD_RUNS; j++)
			as_large += size->runs[j] >= size->runs[i];
		if (as_large >= SAD_RUNS / 2)
			median = MAX(median, size->runs[i]);
	}
	return median;
}

int sad_size_add(struct sad_size *size, const struct pageset *pages, uint64_t sample)
{
	uint64_t run;

	TRY(pageset_combine(&size->last_three, &size->last_two, SET_UNION, pages));
	TRY(pageset_combine(&size->last_two, &size->last, SET_UNION, pages));
	run = pageset_count(&size->last_three) * sample;
	size->runs[size->snapshots++ % SAD_RUNS] = run;
	/* At first there are too few runs to say which of them will last. */
	size->needs[0] = MAX(size->needs[0], size->snapshots <= SAD_RUNS ? run : lasting_run(size));
	return pageset_copy(&size->last, pages);
}

uint64_t sad_size_choose(struct sad_size *size, uint64_t sample)
{
	uint64_t most = 0;

	for (size_t i = 0; i < SAD_SEGMENTS; i++)
		most = MAX(most, size->needs[i]);
	memmove(size->needs + 1, size->needs, sizeof(size->needs) - sizeof(*size->needs));
	size->needs[0] = 0;
	return MIN(MAX((uint64_t)((double)most * MARGIN), SAMPLED_PAGES_MIN * sample),
		   REDUCTION_PAGES_MAX);
}

bool sad_size_has_outgrown(const struct sad_size *size, uint64_t k)
{
	return k < REDUCTION_PAGES_MAX && lasting_run(size) > k;
}

void sad_size_free(struct sad_size *size)
{
	free(size->last.v);
	free(size->last_two.v);
	free(size->last_three.v);
}

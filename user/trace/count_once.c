#include "trace/count_once.h"

#include "base/sort.h"
#include "trace/holdings.h"

/* New numbers count up from here, above the first process's pages and every made-up name. */
#define FIRST_NUMBER (MADE_UP_NAME | MADE_UP_NAME / 2 | MADE_UP_NAME / 4)
#define AWAITS_NUMBER 1

struct count_once {
	struct source source;
	struct source *inner;
	struct holdings *holdings; /* NULL if the trace already counts each page once */
	uint64_t tick;
	bool renumbers;
	struct map numbers; /* a freed name -> its page's number now, or AWAITS_NUMBER */
	uint64_t next_number;
	struct u64s pages, freed;
};

static int renumber_freed(struct count_once *stage, struct pagetrail_batch *batch)
{
	stage->freed.n = 0;
	for (size_t i = 0; i < batch->freed_count; i++) {
		uint64_t number = map_get(&stage->numbers, batch->freed[i]);

		if (number != AWAITS_NUMBER)
			TRY(vec_push(&stage->freed, number ? number : batch->freed[i]));
		TRY(map_set(&stage->numbers, batch->freed[i], AWAITS_NUMBER));
	}
	batch->freed = stage->freed.v;
	batch->freed_count = stage->freed.n;
	return sort_u64(stage->freed.v, stage->freed.n);
}

static int renumber(struct count_once *stage, struct pagetrail_batch *batch)
{
	TRY(renumber_freed(stage, batch));
	if (!stage->numbers.count)
		return 0;
	stage->pages.n = 0;
	TRY(vec_append(&stage->pages, batch->pages, batch->count));
	vec_for_each(page, &stage->pages) {
		struct map_entry *entry = map_probe(&stage->numbers, *page);

		if (entry->value == AWAITS_NUMBER)
			entry->value = stage->next_number++;
		*page = entry->value ? entry->value : *page;
	}
	batch->pages = stage->pages.v;
	return 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct count_once *stage = (struct count_once *)source;
	int result = stage->inner->next(stage->inner, batch);

	source->status = stage->inner->status;
	if (result <= 0)
		return result;
	if (stage->holdings) {
		TRY(holdings_count_once(stage->holdings, &stage->inner->header, batch));
		batch->tick = stage->tick;
		stage->tick += batch->span;
	}
	if (stage->renumbers)
		TRY(renumber(stage, batch));
	return 1;
}

static int seek(struct source *source, uint64_t time_ns)
{
	return source_seek(((struct count_once *)source)->inner, time_ns);
}

static void free_stage(struct source *source)
{
	struct count_once *stage = (struct count_once *)source;

	source_free(stage->inner);
	holdings_free(stage->holdings);
	map_free(&stage->numbers);
	free(stage->pages.v);
	free(stage->freed.v);
	free(stage);
}

int count_once_wrap(struct source **source, const struct pagetrail_options *options)
{
	struct source *inner = *source;
	bool needs_names = inner->header.has_residency && !inner->header.counts_once;
	struct count_once *stage;

	if (!options->count_once && inner->header.counts_once)
		notice("this trace was reduced with each page counted once, so a shared page "
		       "appears only under its first toucher; record with --full to keep the rest");
	if (!options->count_once ||
	    !(needs_names || (inner->header.counts_once && options->renumber_freed)))
		return 0;
	stage = calloc(1, sizeof(*stage));
	if (!stage || (needs_names && holdings_new(&stage->holdings) < 0)) {
		free(stage);
		source_free(inner);
		return fail_memory();
	}
	stage->source = (struct source){ .format = inner->format,
					 .header = holdings_header(&inner->header),
					 .next = next,
					 .seek = seek,
					 .free = free_stage };
	stage->inner = inner;
	stage->renumbers = options->renumber_freed;
	stage->next_number = FIRST_NUMBER;
	if (stage->renumbers)
		stage->source.header.order = ORDER_EXPLICIT;
	*source = &stage->source;
	return 0;
}

bool count_once_keep_ages(struct source *source, struct idle *idle)
{
	struct holdings *holdings =
		source->next == next ? ((struct count_once *)source)->holdings : NULL;

	if (holdings)
		holdings_keep_ages(holdings, idle);
	return holdings;
}

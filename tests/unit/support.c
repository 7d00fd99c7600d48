#include "support.h"

struct string_source {
	struct source source;
	const struct string *string;
	size_t batch, done;
	uint64_t tick;
};

struct string_sink {
	struct sink sink;
	struct string string;
};

static struct string string_new(bool with_writes)
{
	struct string string = { .header = header_new("test"),
				 .list = { .has_writes = true, .has_ticks = true } };

	string.header.has_writes = with_writes;
	return string;
}

struct string string_from(const char *letters)
{
	struct string string = string_new(false);

	for (; *letters; letters++)
		assert_ok(references_add(&string.list, *letters, false, ++string.span));
	return string;
}

struct string string_random(uint64_t *seed, size_t length, uint64_t pages, bool with_writes)
{
	struct string string = string_new(with_writes);
	uint64_t centre = 0, width = 1 + random_below(seed, pages);

	while (string.span < length) {
		uint64_t page =
			(centre + random_below(seed, 1 + random_below(seed, width))) % pages;

		if (!random_below(seed, 16))
			page = random_below(seed, pages);
		if (!random_below(seed, 40))
			centre++;
		assert_ok(references_add(&string.list, page * 3,
					 with_writes && !random_below(seed, 5), ++string.span));
	}
	return string;
}

void string_free(struct string *string)
{
	references_free(&string->list);
}

void assert_string_is(const struct string *string, const char *letters)
{
	char text[64] = "";

	for (size_t i = 0; i < MIN(string->list.pages.n, sizeof(text) - 1); i++)
		text[i] = (char)string->list.pages.v[i];
	assert_string_equal(text, letters);
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct string_source *reader = (struct string_source *)source;
	const struct references *list = &reader->string->list;
	size_t first = reader->done, end = MIN(first + reader->batch, list->pages.n);

	if (first == end)
		return 0;
	while (end < list->pages.n && list->ticks.v[end] == list->ticks.v[end - 1])
		end++;
	*batch = (struct pagetrail_batch){
		.count = end - first,
		.pages = list->pages.v + first,
		.ticks = list->ticks.v + first,
		.writes = source->header.has_writes ? list->writes.v + first : NULL,
		.tick = reader->tick,
		.span = (end < list->pages.n ? list->ticks.v[end - 1] : reader->string->span) -
			reader->tick
	};
	reader->done = end;
	reader->tick += batch->span;
	return 1;
}

static void free_source(struct source *source)
{
	free(source);
}

struct source *string_source(const struct string *string, size_t batch)
{
	struct string_source *reader = malloc(sizeof(*reader));

	assert_non_null(reader);
	*reader = (struct string_source){
		{ .format = "test", .header = string->header, .next = next, .free = free_source },
		string,
		batch
	};
	reader->source.header.has_snapshots = false;
	return &reader->source;
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	((struct string_sink *)sink)->string.header = *header;
	return 0;
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct string *string = &((struct string_sink *)sink)->string;

	assert_int_equal(batch->tick, string->span);
	string->span += batch->span;
	for (size_t i = 0; i < batch->count; i++) {
		assert_in_range(batch_tick(batch, i), batch->tick + 1, string->span);
		TRY(references_add(&string->list, batch->pages[i], batch_is_write(batch, i),
				   batch_tick(batch, i)));
	}
	return 0;
}

static int finish(struct sink *sink)
{
	return 0;
}

struct string string_collect(struct source *source)
{
	struct string_sink collected = { { begin, put, finish }, string_new(false) };

	assert_ok(pump(source, &collected.sink));
	source_free(source);
	return collected.string;
}

struct string reduce(const struct string *string, struct reduce_options options, size_t batch)
{
	struct string_sink collected = { { begin, put, finish }, string_new(false) };
	struct source *source = string_source(string, batch);
	struct sink *reducer;

	assert_ok(reducer_new(&options, &collected.sink, &reducer));
	assert_ok(pump(source, reducer));
	assert_int_equal(collected.string.span, string->span);
	sink_free(reducer);
	source_free(source);
	return collected.string;
}

struct outcome simulate(const struct string *string, const struct policy *policy,
			struct setting setting)
{
	struct simulation simulation = { .threads = 1, .wants_curve = policy == &policy_lru_curve };
	struct source *source = string_source(string, 1000);
	struct outcome outcome;

	assert_ok(simulation_add(&simulation, simulation.wants_curve ? &policy_lru : policy,
				 setting));
	assert_ok(simulation_run(&simulation, source));
	outcome = simulation.results.v[0].outcome;
	simulation_free(&simulation);
	source_free(source);
	return outcome;
}

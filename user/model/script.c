#include "base/bytes.h"
#include "base/sort.h"
#include "base/units.h"
#include "model/replay.h"

#include <unistd.h>

/* A trace without snapshots is paced in steps of about this. */
#define PACE_STEP MILLISECOND
/* Flags above any place in the map of pages: it has been played; it is left to the loop's own. */
#define SEEN (UINT64_C(1) << 63)
#define OWN (UINT64_C(1) << 62)

struct compiler {
	const struct replay_options *options;
	const struct trace_header *header;
	struct script *script;
	struct map pages; /* to its count, then to its place in the region plus one, or OWN */
	struct trace_totals totals;
	struct buffer out;
	uint64_t place; /* of the latest page played, in the region */
};

static uint64_t page_bytes(const struct compiler *compiler)
{
	return MAX(compiler->header->page_size, (uint64_t)sysconf(_SC_PAGESIZE));
}

static int count_pages(void *context, const struct pagetrail_batch *batch)
{
	struct compiler *compiler = context;

	totals_add(&compiler->totals, batch);
	for (size_t i = 0; i < batch->count; i++)
		TRY(map_set(&compiler->pages, batch->pages[i],
			    map_get(&compiler->pages, batch->pages[i]) + 1));
	if (compiler->pages.count > compiler->options->memory_limit / page_bytes(compiler))
		return fail(E2BIG,
			    "the trace needs at least %s of memory, over the limit of %s; raise it "
			    "with --max-memory",
			    show_bytes((double)(compiler->pages.count * page_bytes(compiler))).text,
			    show_bytes((double)compiler->options->memory_limit).text);
	return 0;
}

/* Pages keep their order, without the gaps. The most frequent are left to the loop's own. */
static int assign_places(struct compiler *compiler, struct u64s *scratch)
{
	struct map *pages = &compiler->pages;
	/* A handful of pages cannot absorb the loop's own; they are all played. */
	uint64_t own =
		pages->count / 2 > compiler->options->own_pages ? compiler->options->own_pages : 0;
	uint64_t threshold, ties = 0;

	TRY(map_keys(pages, scratch));
	vec_for_each(item, scratch)
		*item = map_get(pages, *item);
	TRY(sort_u64(scratch->v, scratch->n));
	threshold = own ? scratch->v[scratch->n - own] : UINT64_MAX;
	for (size_t i = scratch->n - own; i < scratch->n; i++)
		ties += scratch->v[i] == threshold;
	TRY(map_keys(pages, scratch));
	vec_for_each(key, scratch) {
		struct map_entry *entry = map_probe(pages, *key);
		bool is_own =
			entry->value > threshold || (entry->value == threshold && ties && ties--);

		entry->value = is_own ? OWN : ++compiler->script->pages;
	}
	return 0;
}

static int flush(struct compiler *compiler)
{
	TRY(buffer_status(&compiler->out));
	if (write_all(compiler->script->fd, compiler->out.v, compiler->out.n) < 0)
		return fail_errno("cannot write the scratch file (TMPDIR chooses its place)");
	compiler->out.n = 0;
	return 0;
}

static void put_deadline(struct compiler *compiler, double ns)
{
	compiler->script->duration_ns = (uint64_t)MIN(ns, 0x1p62);
	put_byte(&compiler->out, 0);
	put_varint(&compiler->out, compiler->script->duration_ns);
}

static bool follows_clock(const struct compiler *compiler)
{
	return compiler->options->rate <= 0 && compiler->options->speed > 0 &&
	       compiler->header->has_time;
}

static double paced(const struct compiler *compiler, uint64_t time_ns)
{
	return (double)subtract_or_zero(time_ns, compiler->totals.start_ns) /
	       compiler->options->speed;
}

/* A snapshot is played in one burst, so that any interval of the same length holds one whole. */
static int compile_batch(void *context, const struct pagetrail_batch *batch)
{
	struct compiler *compiler = context;
	double rate = compiler->options->rate;

	if (follows_clock(compiler))
		put_deadline(
			compiler,
			paced(compiler,
			      subtract_or_zero(batch->time_ns,
					       batch->snapshot ? batch->snapshot->interval_ns / 2
							       : 0)));
	for (size_t i = 0; i < batch->count; i++) {
		struct map_entry *entry = map_probe(&compiler->pages, batch->pages[i]);
		uint64_t place = entry->value & ~SEEN;
		double due = rate > 0 ? (double)batch_tick(batch, i) / rate * (double)SECOND : 0;

		if (due >= (double)(compiler->script->duration_ns + PACE_STEP))
			put_deadline(compiler, due);
		if (!place || place == OWN)
			continue;
		/* A first touch must write, or it would map the zero page. */
		put_varint(&compiler->out,
			   1 + 2 * zigzag(place - 1 - compiler->place) +
				   (!(entry->value & SEEN) || batch_is_write(batch, i)));
		entry->value |= SEEN;
		compiler->place = place - 1;
		compiler->script->references++;
	}
	return compiler->out.n > 64 * KIB ? flush(compiler) : 0;
}

static int compile(struct compiler *compiler, struct rewindable *trace, struct u64s *scratch)
{
	TRY(map_reserve(&compiler->pages, 1));
	TRY(rewindable_each(trace, count_pages, compiler));
	if (header_is_thinned(compiler->header))
		notice("the trace is reduced: the replay will fault like it under LRU, but touch "
		       "fewer pages in each interval than the program did");
	if (compiler->header->sample > 1)
		notice("the trace holds one page in %" PRIu64
		       ", so the replay takes only that share of the program's memory",
		       compiler->header->sample);
	compiler->script->page_size = page_bytes(compiler);
	TRY(assign_places(compiler, scratch));
	TRY(compiler->script->fd = open_scratch_file());
	TRY(rewindable_each(trace, compile_batch, compiler));
	if (follows_clock(compiler))
		put_deadline(compiler, paced(compiler, compiler->totals.end_ns));
	else if (compiler->options->rate > 0)
		put_deadline(compiler, (double)compiler->totals.original_references /
					       compiler->options->rate * (double)SECOND);
	return flush(compiler);
}

int script_compile(struct rewindable *trace, const struct replay_options *options,
		   struct script *script)
{
	struct compiler compiler = { .options = options,
				     .header = &trace->header,
				     .script = script };
	struct u64s scratch = { 0 };
	int error;

	*script = (struct script){ .fd = -1 };
	error = compile(&compiler, trace, &scratch);
	map_free(&compiler.pages);
	free(compiler.out.v);
	free(scratch.v);
	return error;
}

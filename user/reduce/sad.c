/*
 * Safely Allowed Drop (Kaplan, Smaragdakis and Wilson, 1999).
 *
 * References go into a log, which is both the LRU order and the queue of
 * output. Its tail moves only to evict a page from the K most recent, so the
 * log holds what came after the last use of the (K+1)th page. A reference in
 * the log is therefore followed by at most K distinct pages, its own included:
 * exactly the condition for it to be the first of three whose middle one may
 * go. Whatever is still live when the tail passes is output.
 *
 * A freed page still counts among the K until the tail passes it, which OPT needs.
 * Its key is then free for a new page.
 *
 * A page has at most two live entries, so squeezing out the dead ones when the
 * log fills keeps memory at O(K) and the cost constant, amortized.
 */
#include "base/bytes.h"
#include "reduce/pending_batches.h"
#include "reduce/reducer.h"

#define LOG_MIN 16384
/* Slots for each live entry after a squeeze. */
#define LOG_SLACK 4
/* Marks a position as already renumbered during a squeeze. */
#define MOVED (UINT32_C(1) << 31)

enum state {
	DEAD = 0,
	LATEST = 1,
	EARLIER = 2,
	WRITE = 4,
	FREED = 8 /* its page is no longer in the map */
};

struct sad {
	struct sink sink;
	uint64_t k;
	struct pending_batches pending;
	struct map recent; /* page -> positions of its latest and its earlier live entry */
	uint64_t freed;	   /* pages among the K most recent that are not in it */
	struct u64s pages, ticks;
	struct u8s states;
	uint32_t tail, head, size; /* positions start at 1 */
	uint32_t prefetched;	   /* evictions are prepared up to here */
};

/* Packs two positions into a map's value, with the latest in the low half. */
static inline uint64_t positions(uint32_t latest, uint32_t earlier)
{
	return (uint64_t)earlier << 32 | latest;
}

static int output(struct sad *sad, uint32_t at)
{
	return pending_add_reference(&sad->pending, sad->pages.v[at], sad->states.v[at] & WRITE,
				     sad->ticks.v[at]);
}

/* Returns the first live position from `at`. There must be one. */
static inline uint32_t skip_dead(const uint8_t *states, uint32_t at)
{
	uint64_t word;

	/* DEAD is 0, so this tests 8 states at once. The lowest set bit is in a live one. */
	for (; !(word = load_le64(states + at)); at += 8)
		continue;
	return at + __builtin_ctzll(word) / 8;
}

static int evict(struct sad *sad)
{
	uint32_t at;

	do {
		at = skip_dead(sad->states.v, sad->tail);
		sad->tail = at + 1;
		TRY(output(sad, at));
	} while (!(sad->states.v[at] & LATEST));
	if (map_outgrows_cache(&sad->recent) && at + 4 * MAP_PREFETCH_DISTANCE < sad->head)
		for (uint32_t ahead = MAX(sad->prefetched, at);
		     ahead < at + 4 * MAP_PREFETCH_DISTANCE; sad->prefetched = ++ahead)
			if (sad->states.v[ahead] & LATEST)
				map_prefetch(&sad->recent, sad->pages.v[ahead]);
	if (sad->states.v[at] & FREED)
		sad->freed--;
	else
		map_remove(&sad->recent, map_probe(&sad->recent, sad->pages.v[at]));
	return 0;
}

static void renumber(struct sad *sad, uint32_t at)
{
	struct map_entry *entry = map_probe(&sad->recent, sad->pages.v[at]);
	uint32_t earlier = entry->value >> 32;

	if (sad->states.v[at] & FREED)
		return;
	if (sad->states.v[at] & LATEST)
		entry->value = positions(at, earlier & MOVED ? earlier & ~MOVED : 0);
	else
		entry->value = positions(entry->value, at | MOVED);
}

static int squeeze(struct sad *sad)
{
	uint32_t live = 1;

	for (uint32_t at = sad->tail; at < sad->head; at++) {
		if (!sad->states.v[at])
			continue;
		sad->pages.v[live] = sad->pages.v[at];
		sad->ticks.v[live] = sad->ticks.v[at];
		sad->states.v[live++] = sad->states.v[at];
	}
	for (uint32_t at = 1; at < live; at++) {
		if (at + MAP_PREFETCH_DISTANCE < live)
			map_prefetch(&sad->recent, sad->pages.v[at + MAP_PREFETCH_DISTANCE]);
		renumber(sad, at);
	}
	sad->tail = sad->prefetched = 1;
	sad->head = live;
	sad->size = MAX(sad->size, MAX(LOG_MIN, LOG_SLACK * live));
	TRY(vec_reserve(&sad->pages, sad->size));
	TRY(vec_reserve(&sad->ticks, sad->size));
	return vec_extend(&sad->states, sad->size + sizeof(uint64_t));
}

/* Judges the log's entries from `at` to the head, as far as the first miss. */
ALWAYS_INLINE uint32_t judge_hits(struct sad *sad, uint32_t at, bool has_writes, bool prefetch)
{
	const struct map recent = sad->recent;
	const uint32_t tail = sad->tail, head = sad->head;
	const uint64_t *pages = sad->pages.v;
	uint8_t *states = sad->states.v;

	for (; at < head; at++) {
		struct map_entry *entry = map_probe(&recent, pages[at]);
		uint32_t latest = entry->value, earlier = entry->value >> 32;

		if (prefetch && at + MAP_PREFETCH_DISTANCE < head)
			map_prefetch(&recent, pages[at + MAP_PREFETCH_DISTANCE]);
		if (unlikely(!latest))
			break;
		if (likely(earlier >= tail)) {
			/* The page is resident until this reference, which takes the write. */
			if (has_writes)
				states[at] |= states[latest] & WRITE;
			states[latest] = DEAD;
		} else {
			/* The XOR clears LATEST, sets EARLIER, and keeps the other flags. */
			states[latest] ^= LATEST | EARLIER;
			earlier = latest;
		}
		entry->value = positions(at, earlier);
	}
	return at;
}

static int judge(struct sad *sad, uint32_t at)
{
	for (;; at++) {
		if (map_outgrows_cache(&sad->recent))
			at = judge_hits(sad, at, sad->pending.references.has_writes, true);
		else if (sad->pending.references.has_writes)
			at = judge_hits(sad, at, true, false);
		else
			at = judge_hits(sad, at, false, false);
		if (at == sad->head)
			return 0;
		if (sad->recent.count + sad->freed == sad->k)
			TRY(evict(sad));
		TRY(map_set(&sad->recent, sad->pages.v[at], positions(at, 0)));
	}
}

static void append(struct sad *sad, const struct pagetrail_batch *batch, size_t from, size_t count)
{
	uint64_t *ticks = sad->ticks.v + sad->head, first = batch_tick(batch, from);
	uint8_t *states = sad->states.v + sad->head;

	memcpy(sad->pages.v + sad->head, batch->pages + from, count * sizeof(*batch->pages));
	if (batch->ticks)
		memcpy(ticks, batch->ticks + from, count * sizeof(*ticks));
	else
		for (size_t i = 0, step = !batch->snapshot; i < count; i++, first += step)
			ticks[i] = first;
	memset(states, LATEST, count);
	for (size_t i = 0; batch->writes && i < count; i++)
		states[i] |= batch->writes[from + i] * WRITE;
	sad->head += count;
}

int sad_checkpoint(struct sink *sink)
{
	struct sad *sad = (struct sad *)sink;

	for (; sad->tail < sad->head; sad->tail++)
		if (sad->states.v[sad->tail])
			TRY(output(sad, sad->tail));
	map_clear(&sad->recent);
	sad->freed = 0;
	return pending_send_before(&sad->pending, UINT64_MAX);
}

static void forget(struct sad *sad, uint64_t page)
{
	struct map_entry *entry = map_probe(&sad->recent, page);
	uint32_t latest = entry->value, earlier = entry->value >> 32;

	if (!latest)
		return;
	sad->states.v[latest] |= FREED;
	if (earlier >= sad->tail)
		sad->states.v[earlier] |= FREED;
	map_remove(&sad->recent, entry);
	sad->freed++;
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct sad *sad = (struct sad *)sink;

	TRY(pending_add_batch(&sad->pending, batch));
	for (size_t i = 0; i < batch->freed_count; i++)
		forget(sad, batch->freed[i]);
	for (size_t done = 0, count; done < batch->count; done += count) {
		if (sad->head >= sad->size)
			TRY(squeeze(sad));
		count = MIN(batch->count - done, sad->size - sad->head);
		append(sad, batch, done, count);
		TRY(judge(sad, sad->head - count));
	}
	return pending_is_full(&sad->pending) ? sad_checkpoint(sink) : 0;
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	struct sad *sad = (struct sad *)sink;
	struct trace_header reduced = *header;

	TRY(map_reserve(&sad->recent, 1));
	TRY(header_add_reduction(&reduced, REDUCTION_SAD, sad->k));
	sad->k = header_sample_size(header, sad->k);
	return pending_begin(&sad->pending, &reduced, true);
}

static int finish(struct sink *sink)
{
	TRY(sad_checkpoint(sink));
	return pending_finish(&((struct sad *)sink)->pending);
}

static void free_sad(struct sink *sink)
{
	struct sad *sad = (struct sad *)sink;

	pending_free(&sad->pending);
	map_free(&sad->recent);
	free(sad->pages.v);
	free(sad->ticks.v);
	free(sad->states.v);
	free(sad);
}

int sad_new(const struct reduce_options *options, struct sink *next, struct sink **reducer)
{
	struct sad *sad = malloc(sizeof(*sad));

	if (!sad)
		return fail_memory();
	*sad = (struct sad){ .sink = { begin, put, finish, free_sad },
			     .k = options->parameter,
			     .pending.next = next };
	*reducer = &sad->sink;
	return 0;
}

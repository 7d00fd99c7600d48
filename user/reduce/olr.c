/*
 * Optimal LRU Reduction (Kaplan, Smaragdakis and Wilson, 1999).
 *
 * The input runs through an LRU memory of K frames, which yields a queue of
 * fetches. The output is a second such memory, given just the references that
 * make it evict from the same frames in the same order. The output trails the
 * input by over K fetches: that covers the algorithm's look-ahead, and lets a
 * page's last output reference know whether the page gets written.
 */
#include "reduce/cache.h"
#include "reduce/pending_batches.h"
#include "reduce/reducer.h"

struct fetch {
	uint64_t page, tick;
	uint64_t victim_fetch; /* the one whose page it evicts; 0 while frames are free */
	uint32_t frame;
	bool written;
};

struct frame {
	uint64_t page;
	bool written;
};

struct olr {
	struct sink sink;
	struct pending_batches pending;
	struct cache input;
	struct u64s fetch_of; /* by input frame */
	/* Fetches are numbered from 1. The ring has those from `current` to `fetched`. */
	VEC(struct fetch) ring;
	uint64_t ring_mask, current, lookahead, fetched;
	VEC(struct frame) frames;
	struct recency order;
};

/* The ring's size is a power of two, so the mask gives the remainder. */
static struct fetch *fetch_at(const struct olr *olr, uint64_t number)
{
	return &olr->ring.v[(number - 1) & olr->ring_mask];
}

static int produce(struct olr *olr, uint32_t index, uint64_t tick)
{
	struct frame *frame = &olr->frames.v[index];

	TRY(recency_reserve(&olr->order, index, 1));
	olr->order.count += !olr->order.last.v[index];
	recency_touch(&olr->order, index);
	return pending_add_reference(&olr->pending, frame->page, frame->written, tick);
}

/* Touches the coming victims that would otherwise leave in the wrong order. */
static int look_ahead(struct olr *olr, uint64_t tick)
{
	for (; olr->lookahead <= olr->fetched; olr->lookahead++) {
		const struct fetch *coming = fetch_at(olr, olr->lookahead), *previous;

		if (coming->victim_fetch >= olr->current)
			break;
		if (olr->lookahead == olr->current || !coming->victim_fetch)
			continue;
		previous = fetch_at(olr, olr->lookahead - 1);
		if (previous->victim_fetch &&
		    olr->order.last.v[previous->frame] > olr->order.last.v[coming->frame])
			TRY(produce(olr, coming->frame, tick));
	}
	return 0;
}

/* A fetch keeps its time, and the touches that prepare it share that time. */
static int replay_fetch(struct olr *olr)
{
	const struct fetch *fetch = fetch_at(olr, olr->current);
	struct frame *frame = &olr->frames.v[fetch->frame];

	__builtin_prefetch(&olr->frames.v[recency_ahead(&olr->order, MAP_PREFETCH_DISTANCE)]);
	TRY(look_ahead(olr, fetch->tick));
	while (fetch->victim_fetch && recency_oldest(&olr->order) != fetch->frame)
		TRY(produce(olr, recency_oldest(&olr->order), fetch->tick));
	frame->page = fetch->page;
	frame->written = fetch->written;
	olr->current++;
	return produce(olr, fetch->frame, fetch->tick);
}

static int replay_all(struct olr *olr)
{
	while (olr->current <= olr->fetched)
		TRY(replay_fetch(olr));
	return pending_send_before(&olr->pending, UINT64_MAX);
}

/* Returns the page's frame. */
static int add_fetch(struct olr *olr, uint64_t page, uint64_t tick)
{
	int frame = cache_load(&olr->input, page);

	TRY(frame);
	if (olr->fetched + 1 - olr->current > olr->input.size + 1)
		TRY(replay_fetch(olr));
	if (unlikely(olr->fetched <= olr->ring_mask))
		TRY(vec_extend(&olr->ring, olr->fetched + 1));
	if (unlikely((size_t)frame >= olr->frames.n)) {
		TRY(vec_extend(&olr->fetch_of, frame + 1));
		TRY(vec_extend(&olr->frames, frame + 1));
	}
	*fetch_at(olr, ++olr->fetched) = (struct fetch){
		.page = page, .tick = tick, .victim_fetch = olr->fetch_of.v[frame], .frame = frame
	};
	olr->fetch_of.v[frame] = olr->fetched;
	return frame;
}

static void note_write(struct olr *olr, uint32_t frame)
{
	uint64_t fetch = olr->fetch_of.v[frame];

	if (fetch >= olr->current)
		fetch_at(olr, fetch)->written = true;
	else
		olr->frames.v[frame].written = true;
}

/* The output must first catch up, so that both memories lose the same pages at the same point. */
static int apply_frees(struct olr *olr, const struct pagetrail_batch *batch)
{
	if (batch->freed_count)
		TRY(replay_all(olr));
	for (size_t i = 0; i < batch->freed_count; i++) {
		int frame = cache_remove(&olr->input, batch->freed[i]);

		TRY(frame);
		if (!frame)
			continue;
		recency_remove(&olr->order, frame);
		olr->fetch_of.v[frame] = 0;
	}
	return 0;
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct olr *olr = (struct olr *)sink;
	const uint64_t *pages = batch->pages;
	const uint8_t *writes = batch->writes;

	TRY(cache_reserve(&olr->input, batch->count));
	TRY(apply_frees(olr, batch));
	TRY(pending_add_batch(&olr->pending, batch));
	for (size_t i = 0, count = batch->count; i < count; i++) {
		int frame = (int)cache_touch(&olr->input, pages, i, count);

		if (unlikely(!frame))
			TRY(frame = add_fetch(olr, pages[i], batch_tick(batch, i)));
		if (writes && writes[i])
			note_write(olr, frame);
	}
	/* Catching up early costs only shortness, but would lose write marks. */
	return pending_is_full(&olr->pending) && !olr->pending.references.has_writes
		       ? replay_all(olr)
		       : 0;
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	struct olr *olr = (struct olr *)sink;
	struct trace_header reduced = *header;

	reduced.order = ORDER_EXPLICIT;
	TRY(header_add_reduction(&reduced, REDUCTION_OLR, olr->input.size));
	olr->input.size = header_sample_size(header, olr->input.size);
	while (olr->ring_mask < olr->input.size + 2)
		olr->ring_mask = 2 * olr->ring_mask + 1;
	return pending_begin(&olr->pending, &reduced, true);
}

static int finish(struct sink *sink)
{
	struct olr *olr = (struct olr *)sink;

	TRY(replay_all(olr));
	return pending_finish(&olr->pending);
}

static void free_olr(struct sink *sink)
{
	struct olr *olr = (struct olr *)sink;

	pending_free(&olr->pending);
	cache_free(&olr->input);
	free(olr->fetch_of.v);
	free(olr->ring.v);
	free(olr->frames.v);
	recency_free(&olr->order);
	free(olr);
}

int olr_new(const struct reduce_options *options, struct sink *next, struct sink **reducer)
{
	struct olr *olr = malloc(sizeof(*olr));

	if (!olr)
		return fail_memory();
	*olr = (struct olr){ .sink = { begin, put, finish, free_olr },
			     .pending.next = next,
			     .input.size = options->parameter,
			     .current = 1,
			     .lookahead = 1 };
	*reducer = &olr->sink;
	return 0;
}

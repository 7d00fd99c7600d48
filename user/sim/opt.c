/*
 * OPT (Belady's MIN) in one forward pass, without knowing the future.
 *
 * A reference hits if its page was kept since the last one. One frame serves
 * the current reference, so keeping pages is scheduling intervals on the other
 * M-1. Taking intervals in order of their ends, each on the frame that was
 * freed latest before it starts, admits just those that MIN does. So the state
 * is the set of times at which frames were freed: a tree of bitmaps, searched
 * for a predecessor.
 *
 * A freed page needs no care: it is never used again, so nothing keeps it.
 */
#include "base/sort.h"
#include "sim/policy.h"

#define LEVELS 6
#define SPAN_MIN (UINT32_C(1) << 20)
#define SPAN_SLACK 6

struct opt {
	struct instance instance;
	struct u32s last; /* by page: the time of its last reference, or 0 */
	struct u8s dirty;
	struct u64s freed[LEVELS]; /* a bit above says that the word below may have one */
	struct u32s ranks;
	uint64_t unused_frames;
	uint32_t now, previous_page;
	struct u64s last_use; /* by page, never renumbered; kept for write-backs only */
	uint64_t references;
};

/* The highest position at `level` that is below `limit`; -1 if none. */
static int64_t find_below(struct opt *opt, unsigned level, uint64_t limit)
{
	uint64_t *words = opt->freed[level].v;
	int64_t word = (int64_t)(limit / 64);
	uint64_t bits = words[word] & ((UINT64_C(1) << limit % 64) - 1);

	while (!bits) {
		word = level + 1 < LEVELS && word ? find_below(opt, level + 1, word) : -1;
		if (word < 0)
			return -1;
		bits = words[word];
		if (!bits)
			opt->freed[level + 1].v[word / 64] &= ~(UINT64_C(1) << word % 64);
	}
	return word * 64 + 63 - __builtin_clzll(bits);
}

static void announce_word(struct opt *opt, uint64_t word)
{
	for (unsigned level = 1; level < LEVELS; level++, word /= 64)
		opt->freed[level].v[word / 64] |= UINT64_C(1) << word % 64;
}

/* Takes the frame that was freed latest, not after `time`. */
static bool take_distant_frame(struct opt *opt, uint32_t time)
{
	int64_t found = find_below(opt, 0, (uint64_t)time + 1);

	if (found >= 0) {
		opt->freed[0].v[found / 64] &= ~(UINT64_C(1) << found % 64);
		return true;
	}
	if (!opt->unused_frames)
		return false;
	opt->unused_frames--;
	return true;
}

/* Only the order of times relative to the freed frames matters, so those become 2, 3, 4... */
static int renumber(struct opt *opt, size_t room)
{
	struct u64s *freed = &opt->freed[0];
	uint32_t frames = 0;
	uint64_t words;

	TRY(vec_reserve(&opt->ranks, freed->n));
	for (size_t i = 0; i < freed->n; i++) {
		opt->ranks.v[i] = frames;
		frames += freed->v[i] ? __builtin_popcountll(freed->v[i]) : 0;
	}
	vec_for_each(time, &opt->last)
		if (*time)
			*time = 1 + opt->ranks.v[*time / 64] +
				__builtin_popcountll(freed->v[*time / 64] << (63 - *time % 64));
	words = (SPAN_MIN + SPAN_SLACK * opt->last.n + room) / 64;
	for (unsigned level = 0; level < LEVELS; level++, words /= 64) {
		opt->freed[level].n = 0;
		TRY(vec_extend(&opt->freed[level], words + 1));
	}
	for (uint32_t time = 2; time < 2 + frames; time++)
		freed->v[time / 64] |= UINT64_C(1) << time % 64;
	for (uint32_t word = 0; word <= (frames + 2) / 64; word++)
		announce_word(opt, word);
	/* The page referenced last needs a time of its own, at which its successor can free a
	 * frame. */
	opt->now = frames + 2;
	if (opt->previous_page)
		opt->last.v[opt->previous_page] = opt->now;
	return 0;
}

static void fault(struct opt *opt, uint32_t page)
{
	opt->instance.outcome.evictions +=
		opt->instance.outcome.faults++ >= opt->instance.setting.size;
	if (opt->dirty.n) {
		opt->instance.outcome.writebacks += opt->dirty.v[page];
		opt->dirty.v[page] = 0;
	}
}

ALWAYS_INLINE void touch_all(struct opt *opt, const struct chunk *chunk, bool has_writes,
			     bool prefetch)
{
	const uint32_t *ids = chunk->ids.v;
	uint32_t *last = opt->last.v, now = opt->now;
	uint64_t *freed = opt->freed[0].v;

	for (size_t i = 0, count = chunk->ids.n; i < count; i++, now++) {
		uint32_t page = ids[i], time = last[page];
		uint64_t near;

		if (prefetch && i + PAGE_PREFETCH_DISTANCE < count)
			__builtin_prefetch(&last[ids[i + PAGE_PREFETCH_DISTANCE]]);
		if (unlikely(now % 64 == 0))
			announce_word(opt, now / 64);
		/* An immediate repeat needs no frame: it finds this bit, and takes it back. */
		freed[now / 64] |= (uint64_t)(time == now) << now % 64;
		near = freed[time / 64] << (63 - time % 64);
		last[page] = now + 1;
		if (likely(near)) {
			freed[time / 64] ^= UINT64_C(1) << (time % 64 - __builtin_clzll(near));
			freed[now / 64] |= (uint64_t)(time != now) << now % 64;
		} else if (time && take_distant_frame(opt, time)) {
			freed[now / 64] |= UINT64_C(1) << now % 64;
		} else {
			fault(opt, page);
		}
		if (has_writes) {
			opt->dirty.v[page] |= chunk->writes.v[i];
			opt->last_use.v[page] = ++opt->references;
		}
	}
	opt->now = now;
}

static int run(struct instance *instance, const struct chunk *chunk)
{
	struct opt *opt = (struct opt *)instance;

	if (!opt->now)
		opt->unused_frames = instance->setting.size - 1;
	TRY(vec_extend(&opt->last, chunk->pages + 1));
	if (opt->now + chunk->ids.n + 64 >= opt->freed[0].n * 64)
		TRY(renumber(opt, chunk->ids.n));
	if (chunk->writes.n) {
		TRY(vec_extend(&opt->dirty, chunk->pages + 1));
		TRY(vec_extend(&opt->last_use, chunk->pages + 1));
		touch_all(opt, chunk, true, true);
	} else if (chunk->pages > MANY_PAGES) {
		touch_all(opt, chunk, false, true);
	} else {
		touch_all(opt, chunk, false, false);
	}
	opt->previous_page = chunk->ids.v[chunk->ids.n - 1];
	return 0;
}

/* Of pages that are never used again the least recent goes first, so the M most recent remain. */
static int finish(struct instance *instance, const struct trace_totals *totals)
{
	struct opt *opt = (struct opt *)instance;
	uint64_t *uses = opt->last_use.v;

	for (size_t page = 0; page < opt->last_use.n; page++)
		uses[page] = uses[page] << 1 | opt->dirty.v[page];
	TRY(sort_u64(uses, opt->last_use.n));
	for (size_t i = 0; i + instance->setting.size < opt->last_use.n; i++)
		instance->outcome.writebacks += uses[i] & 1;
	return 0;
}

static void release(struct instance *instance)
{
	struct opt *opt = (struct opt *)instance;

	for (unsigned level = 0; level < LEVELS; level++)
		free(opt->freed[level].v);
	free(opt->last.v);
	free(opt->dirty.v);
	free(opt->ranks.v);
	free(opt->last_use.v);
}

const struct policy policy_opt = {
	.name = "opt",
	.sensitivity = NEEDS_REUSE,
	.evicts_in_hindsight = true,
	.state_size = sizeof(struct opt),
	.run = run,
	.finish = finish,
	.release = release,
};

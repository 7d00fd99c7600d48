/*
 * OPT (Belady's MIN) in one forward pass, without knowing the future.
 *
 * A reference hits if its page was kept since its last reference. One of the M frames holds the
 * page that is being referenced, so keeping a page means booking one of the other M-1 for that
 * interval. Taking the intervals in order of their ends, and giving each the frame that was
 * released latest before it starts, admits just the intervals that MIN does.
 *
 * So the whole state is the set of times at which frames were released. It is a bitmap with a bit
 * for each time. Smaller bitmaps above it let a search skip the words that are empty.
 *
 * A freed page needs no care: it is never used again, so nothing keeps it.
 */
#include "base/sort.h"
#include "sim/policy.h"

/* Each level is 64 times shorter than the one below, so six cover every 32-bit time. */
#define LEVELS 6
/* The bitmap has room for this many times, and SPAN_SLACK more for each page. */
#define SPAN_MIN (UINT32_C(1) << 20)
#define SPAN_SLACK 6

/* Times count references, but start again at each renumbering. */
struct opt {
	struct instance instance;
	struct u32s last; /* by page: the time of its last reference, or 0 */
	struct u8s dirty; /* by page: 1 if it was written since its last fault */
	/* Level 0 has a bit for each time. A bit above says that the word below may have one. */
	struct u64s released[LEVELS];
	struct u32s ranks;	/* for renumber(): by word of level 0, the bits set before it */
	uint64_t unused_frames; /* that no interval has had yet */
	uint32_t now;		/* the time of the latest reference */
	uint32_t previous_page; /* the page of that reference */
	struct u64s last_use;	/* like `last`, but never renumbered; kept for write-backs only */
	uint64_t references;	/* so far; the clock of `last_use` */
};

/* The bit for a position, within the word at position / 64. */
ALWAYS_INLINE uint64_t bit_of(uint64_t position)
{
	return UINT64_C(1) << position % 64;
}

/*
 * The word that holds `time`, shifted so that the bit of `time` is the top one. Later times fall
 * off, and the count of leading zeros is how far back the latest remaining bit lies.
 */
ALWAYS_INLINE uint64_t bits_up_to(const uint64_t *words, uint32_t time)
{
	return words[time / 64] << (63 - time % 64);
}

/* The highest position at `level` that is below `limit`; -1 if none. */
static int64_t find_below(struct opt *opt, unsigned level, uint64_t limit)
{
	uint64_t *words = opt->released[level].v;
	int64_t word = (int64_t)(limit / 64);
	/* One less than a bit is a mask of all the lower ones. */
	uint64_t bits = words[word] & (bit_of(limit) - 1);

	while (!bits) {
		word = level + 1 < LEVELS && word ? find_below(opt, level + 1, word) : -1;
		if (word < 0)
			return -1;
		bits = words[word];
		/* A word that empties keeps its bit above until a search finds it so. */
		if (!bits)
			opt->released[level + 1].v[word / 64] &= ~bit_of(word);
	}
	/* 63 less the leading zeros is the place of the highest bit. */
	return word * 64 + 63 - __builtin_clzll(bits);
}

/* Tells the upper levels that a word of level 0 may have bits. */
static void mark_word(struct opt *opt, uint64_t word)
{
	for (unsigned level = 1; level < LEVELS; level++, word /= 64)
		opt->released[level].v[word / 64] |= bit_of(word);
}

/* Takes the frame that was released latest, not after `time`, or else an unused one. */
static bool take_earlier_frame(struct opt *opt, uint32_t time)
{
	int64_t found = find_below(opt, 0, (uint64_t)time + 1);

	if (found >= 0) {
		opt->released[0].v[found / 64] &= ~bit_of(found);
		return true;
	}
	if (!opt->unused_frames)
		return false;
	opt->unused_frames--;
	return true;
}

/*
 * Makes room for more times. Only the order of a page's time among the releases matters. So the
 * releases move to 2, 3, 4 and so on, and a page with N releases up to its time gets time N + 1.
 */
static int renumber(struct opt *opt, size_t room)
{
	struct u64s *released = &opt->released[0];
	uint32_t frames = 0;
	uint64_t words;

	TRY(vec_reserve(&opt->ranks, released->n));
	for (size_t i = 0; i < released->n; i++) {
		opt->ranks.v[i] = frames;
		frames += released->v[i] ? __builtin_popcountll(released->v[i]) : 0;
	}
	vec_for_each(time, &opt->last)
		if (*time)
			*time = 1 + opt->ranks.v[*time / 64] +
				__builtin_popcountll(bits_up_to(released->v, *time));
	words = (SPAN_MIN + SPAN_SLACK * opt->last.n + room) / 64;
	for (unsigned level = 0; level < LEVELS; level++, words /= 64) {
		opt->released[level].n = 0;
		TRY(vec_extend(&opt->released[level], words + 1));
	}
	for (uint32_t time = 2; time < 2 + frames; time++)
		released->v[time / 64] |= bit_of(time);
	for (uint32_t word = 0; word <= (frames + 2) / 64; word++)
		mark_word(opt, word);
	/* The latest page needs a time of its own, at which the next hit can release a frame. */
	opt->now = frames + 2;
	if (opt->previous_page)
		opt->last.v[opt->previous_page] = opt->now;
	return 0;
}

/* A dirty page that faults was evicted at some earlier time, and is counted only now. */
static void fault(struct opt *opt, uint32_t page)
{
	opt->instance.outcome.evictions +=
		opt->instance.outcome.faults++ >= opt->instance.setting.size;
	if (opt->dirty.n) {
		opt->instance.outcome.writebacks += opt->dirty.v[page];
		opt->dirty.v[page] = 0;
	}
}

/*
 * A hit takes the latest release that is not after its page's last reference, and releases that
 * frame again at `now`. Most find one in the same word. Times start at 1, and bit 0 is never set,
 * so a first touch finds none.
 */
ALWAYS_INLINE void touch_all(struct opt *opt, const struct chunk *chunk, bool has_writes,
			     bool prefetch)
{
	const uint32_t *ids = chunk->ids.v;
	uint32_t *last = opt->last.v, now = opt->now;
	uint64_t *released = opt->released[0].v;

	for (size_t i = 0, count = chunk->ids.n; i < count; i++, now++) {
		uint32_t page = ids[i], time = last[page];
		uint64_t in_word;

		if (prefetch && i + PAGE_PREFETCH_DISTANCE < count)
			__builtin_prefetch(&last[ids[i + PAGE_PREFETCH_DISTANCE]]);
		if (unlikely(now % 64 == 0))
			mark_word(opt, now / 64);
		/*
		 * An immediate repeat needs no frame. To spare a branch, it sets the bit for its
		 * own time here, takes that bit below as any hit would, and releases nothing.
		 */
		released[now / 64] |= (uint64_t)(time == now) << now % 64;
		in_word = bits_up_to(released, time);
		last[page] = now + 1;
		if (likely(in_word)) {
			released[time / 64] ^= bit_of(time - __builtin_clzll(in_word));
			released[now / 64] |= (uint64_t)(time != now) << now % 64;
		} else if (time && take_earlier_frame(opt, time)) {
			released[now / 64] |= bit_of(now);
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
	if (opt->now + chunk->ids.n + 64 >= opt->released[0].n * 64)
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

	/* The dirty flag goes in the lowest bit, so that it is sorted along with the time. */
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
		free(opt->released[level].v);
	free(opt->last.v);
	free(opt->dirty.v);
	free(opt->ranks.v);
	free(opt->last_use.v);
}

const struct policy policy_opt = {
	.name = "opt",
	.sensitivity = NEEDS_REUSE,
	.counts_evictions_late = true,
	.state_size = sizeof(struct opt),
	.run = run,
	.finish = finish,
	.release = release,
};

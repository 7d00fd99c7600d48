/*
 * opt.c keeps, for one size, the times at which frames were released. A reference takes the latest
 * that is not after its page's last use. A time that is in the set of one size is in that of every
 * larger size. So one *label* for each time serves all: the number of sizes, from the largest down,
 * that have it.
 *
 * A reference looks back from its page's last use. The first label serves the sizes that it covers,
 * and becomes 0. The next higher one serves the further sizes that it covers, so it keeps only the
 * first one's; and so on. Each label thus becomes the least of itself and the highest one passed.
 * The highest of all says in how many sizes the reference hits, and is the label of the present.
 */
#include "sim/opt_sizes.h"

#include "base/cpu.h"
#include "base/random.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

/* Labels are bytes, and a block of them fills one vector register. */
#define BLOCK 16
/* Each level is BLOCK times shorter than the one below, so eight cover every 32-bit time. */
#define LEVELS 8
/* There is room for this many times, and SPAN_SLACK more for each page. */
#define SPAN_MIN (UINT32_C(1) << 18)
#define SPAN_SLACK 6

struct opt_sizes {
	struct instance instance;
	size_t count;	 /* of sizes */
	uint32_t one_in; /* the pages that each simulated page stands for */
	bool use_vectors;
	struct u32s last;	   /* by page: the time of its last reference, or 0 */
	struct u8s labels[LEVELS]; /* one above is at least the highest in its block below */
	uint32_t now;		   /* the time of the latest reference, as in opt.c */
	uint32_t previous_page;	   /* the page of that reference */
	uint64_t first_touches;	   /* of the simulated pages */
	/* These are by label. */
	uint64_t unused[OPT_SIZES_MAX + 1]; /* frames that no page has had yet */
	uint64_t hits[OPT_SIZES_MAX + 1];   /* references that hit in just so many sizes */
	uint32_t floor[OPT_SIZES_MAX + 1];  /* no block before this has a higher label */
	unsigned highest_unused;	    /* the highest label that has such frames */
	struct u32s ranks;	/* for renumber(): by block, the new time of its first label */
	struct u32s sampled_as; /* by page: its number in the sample, or 0 */
	struct u32s sample;	/* of the chunk */
};

/* A bit for each label of the block that is above `label`. */
ALWAYS_INLINE unsigned labels_above(const uint8_t *block, unsigned label, bool use_vectors)
{
	unsigned bits = 0;

#ifdef __SSE2__
	if (use_vectors) {
		/* The subtraction stops at 0, so only a higher label leaves any excess. */
		__m128i excess = _mm_subs_epu8(_mm_loadu_si128((const __m128i *)block),
					       _mm_set1_epi8((char)label));

		return _mm_movemask_epi8(_mm_cmpeq_epi8(excess, _mm_setzero_si128())) ^ UINT16_MAX;
	}
#endif
	for (unsigned i = 0; i < BLOCK; i++)
		bits |= (unsigned)(block[i] > label) << i;
	return bits;
}

ALWAYS_INLINE uint8_t highest_in(const uint8_t *block)
{
	uint8_t highest = 0;

	for (unsigned i = 0; i < BLOCK; i++)
		highest = MAX(highest, block[i]);
	return highest;
}

/*
 * Looks back through the block from block[from], having passed `highest`. Returns the new highest.
 * The loop at the end says what happens, and the vector code does the same to all labels at once.
 */
ALWAYS_INLINE unsigned pass_block(uint8_t *block, unsigned from, unsigned highest, bool use_vectors)
{
#ifdef __SSE2__
	static const uint8_t masks[2 * BLOCK] = { [BLOCK... 2 * BLOCK - 1] = UINT8_MAX };

	if (use_vectors) {
		/* Loading at this offset gives 0 up to `from`, and all ones after it. */
		__m128i later = _mm_loadu_si128((const __m128i *)&masks[BLOCK - 1 - from]);
		__m128i labels = _mm_loadu_si128((const __m128i *)block);
		__m128i before = _mm_set1_epi8((char)highest),
			passed = _mm_andnot_si128(later, labels);

		/* Shifts by 1, 2, 4 and 8 make each byte the highest of itself and all later. */
		passed = _mm_max_epu8(passed, _mm_srli_si128(passed, 1));
		passed = _mm_max_epu8(passed, _mm_srli_si128(passed, 2));
		passed = _mm_max_epu8(passed, _mm_srli_si128(passed, 4));
		passed = _mm_max_epu8(passed, _mm_srli_si128(passed, 8));
		/* The cap on each label is the highest passed before it; those after get none. */
		before = _mm_or_si128(_mm_max_epu8(before, _mm_srli_si128(passed, 1)), later);
		_mm_storeu_si128((__m128i *)block, _mm_min_epu8(labels, before));
		return MAX(highest, (uint8_t)_mm_cvtsi128_si32(passed));
	}
#endif
	for (unsigned i = from + 1; i--;) {
		unsigned label = block[i];

		block[i] = MIN(label, highest);
		highest = MAX(label, highest);
	}
	return highest;
}

/* The last block before `limit` that may have a label above `label`; 0 if there is none. */
ALWAYS_INLINE uint32_t find_block(struct opt_sizes *opt, uint32_t limit, unsigned label,
				  bool use_vectors)
{
	unsigned level = 1;

	for (;;) {
		uint32_t first = limit / BLOCK * BLOCK;
		/* The mask keeps the entries before `limit`. */
		unsigned bits = labels_above(opt->labels[level].v + first, label, use_vectors) &
				((1U << limit % BLOCK) - 1);

		/* Descend by the highest bit, and correct an entry that proves too high. */
		while (bits) {
			first += 31 - __builtin_clz(bits);
			if (level-- == 1)
				return first;
			first *= BLOCK;
			bits = labels_above(opt->labels[level].v + first, label, use_vectors);
			if (!bits)
				opt->labels[level + 1].v[first / BLOCK] =
					highest_in(opt->labels[level].v + first);
		}
		/* A shift by 4 for each level turns an entry into the number of its first block. */
		if ((uint64_t)first << 4 * (level - 1) <= opt->floor[label])
			return 0;
		limit = first / BLOCK;
		level++;
	}
}

/* Returns the number of sizes in which a page that was last used at `time` hits. */
ALWAYS_INLINE unsigned take_frames(struct opt_sizes *opt, uint32_t time, bool use_vectors)
{
	uint8_t *labels = opt->labels[0].v;
	uint32_t block = time / BLOCK;
	unsigned label = pass_block(labels + (size_t)block * BLOCK, time % BLOCK, 0, use_vectors);

	while (label < opt->count && opt->floor[label] < block) {
		uint32_t found = find_block(opt, block, label, use_vectors);

		if (!found) {
			opt->floor[label] = block;
			break;
		}
		block = found;
		label = pass_block(labels + (size_t)block * BLOCK, BLOCK - 1, label, use_vectors);
		opt->labels[1].v[block] = highest_in(labels + (size_t)block * BLOCK);
	}
	if (unlikely(opt->highest_unused > label)) {
		opt->unused[label]++;
		label = opt->highest_unused;
		opt->unused[label]--;
		while (opt->highest_unused && !opt->unused[opt->highest_unused])
			opt->highest_unused--;
	}
	return label;
}

/* Raises the entries above a block that has been filled. */
static void mark_block(struct opt_sizes *opt, uint32_t block)
{
	uint8_t highest = highest_in(opt->labels[0].v + (size_t)block * BLOCK);

	for (unsigned level = 1; level < LEVELS && opt->labels[level].v[block] < highest;
	     level++, block /= BLOCK)
		opt->labels[level].v[block] = highest;
}

/*
 * Makes room for more times. Only the order of a page's time among the labels above 0 matters, so
 * those move together, starting at the second block.
 */
static int renumber(struct opt_sizes *opt, size_t room)
{
	struct u8s *labels = &opt->labels[0];
	size_t span = SPAN_MIN + SPAN_SLACK * opt->last.n + room;
	uint32_t kept = BLOCK;

	TRY(vec_reserve(&opt->ranks, labels->n / BLOCK));
	for (size_t block = 0; block < labels->n / BLOCK; block++) {
		opt->ranks.v[block] = kept;
		kept += __builtin_popcount(labels_above(labels->v + block * BLOCK, 0, true));
	}
	/* The mask keeps the labels of the block up to and including the page's time. */
	vec_for_each(time, &opt->last)
		if (*time)
			*time = opt->ranks.v[*time / BLOCK] - 1 +
				__builtin_popcount(
					labels_above(labels->v + (size_t)*time / BLOCK * BLOCK, 0,
						     true) &
					((2U << *time % BLOCK) - 1));
	for (size_t from = BLOCK, to = BLOCK; to < kept; to += labels->v[from++] != 0)
		labels->v[to] = labels->v[from];
	for (unsigned level = 0; level < LEVELS; level++, span /= BLOCK) {
		opt->labels[level].n = level || !labels->n ? 0 : kept;
		TRY(vec_extend(&opt->labels[level], (span / BLOCK + 2) * BLOCK));
	}
	for (uint32_t block = 0; block < kept / BLOCK; block++)
		mark_block(opt, block);
	memset(opt->floor, 0, sizeof(opt->floor));
	/* The page referenced last needs a time of its own, as in opt.c. */
	opt->now = kept;
	if (opt->previous_page)
		opt->last.v[opt->previous_page] = opt->now;
	return 0;
}

ALWAYS_INLINE void touch_all(struct opt_sizes *opt, const struct u32s *pages, bool use_vectors)
{
	uint32_t *last = opt->last.v, now = opt->now;
	const uint32_t *ids = pages->v;

	for (size_t i = 0, count = pages->n; i < count; i++) {
		uint32_t time = last[ids[i]];
		unsigned label = 0;

		if (i + PAGE_PREFETCH_DISTANCE < count)
			__builtin_prefetch(&last[ids[i + PAGE_PREFETCH_DISTANCE]]);
		/* An immediate repeat hits without a frame, and takes no time. */
		if (unlikely(time == now)) {
			opt->hits[opt->count]++;
			continue;
		}
		if (likely(time))
			label = take_frames(opt, time, use_vectors);
		else
			opt->first_touches++;
		opt->hits[label]++;
		opt->labels[0].v[now] = label;
		last[ids[i]] = ++now;
		if (now % BLOCK == 0)
			mark_block(opt, now / BLOCK - 1);
	}
	opt->now = now;
}

VECTOR_TARGET static void touch_with_vectors(struct opt_sizes *opt, const struct u32s *pages)
{
	touch_all(opt, pages, true);
}

/* One page is taken from each run of `one_in`, in order of first touch. */
static int take_sample(struct opt_sizes *opt, const struct chunk *chunk)
{
	size_t kept = 0;

	for (uint32_t page = opt->sampled_as.n; page <= chunk->pages; page++) {
		uint32_t run = page / opt->one_in;

		TRY(vec_push(&opt->sampled_as,
			     (mix64(run) - page) % opt->one_in == 0 ? run + 1 : 0));
	}
	TRY(vec_reserve(&opt->sample, chunk->ids.n));
	vec_for_each(page, &chunk->ids) {
		opt->sample.v[kept] = opt->sampled_as.v[*page];
		kept += opt->sampled_as.v[*page] != 0;
	}
	opt->sample.n = kept;
	return 0;
}

static int run(struct instance *instance, const struct chunk *chunk)
{
	struct opt_sizes *opt = (struct opt_sizes *)instance;
	const struct u32s *pages = opt->one_in > 1 ? &opt->sample : &chunk->ids;

	instance->outcome.faults = chunk->pages;
	TRY(opt->one_in > 1 ? take_sample(opt, chunk) : 0);
	if (!pages->n)
		return 0;
	TRY(vec_extend(&opt->last, chunk->pages / opt->one_in + 2));
	if (opt->now + pages->n + BLOCK >= opt->labels[0].n)
		TRY(renumber(opt, pages->n));
	if (opt->use_vectors)
		touch_with_vectors(opt, pages);
	else
		touch_all(opt, pages, false);
	opt->previous_page = pages->v[pages->n - 1];
	return 0;
}

/* One frame of each size serves the current reference. */
void opt_sizes_choose(struct instance *instance, const uint64_t *sizes, size_t count,
		      uint32_t one_in)
{
	struct opt_sizes *opt = (struct opt_sizes *)instance;

	opt->count = count;
	opt->one_in = one_in;
	opt->use_vectors = use_vector_code();
	for (uint64_t i = 0, smaller = 1; i < count; i++) {
		uint64_t size = MAX((sizes[i] + one_in / 2) / one_in, 1);

		opt->unused[count - i] = size - smaller;
		if (size > smaller && !opt->highest_unused)
			opt->highest_unused = count - i;
		smaller = size;
	}
}

/* First touches are counted among all pages, even with a sample. */
uint64_t opt_sizes_faults(const struct instance *instance, size_t index)
{
	const struct opt_sizes *opt = (const struct opt_sizes *)instance;
	uint64_t faults = 0;

	for (size_t label = 0; label < opt->count - index; label++)
		faults += opt->hits[label];
	return (faults - opt->first_touches) * opt->one_in + instance->outcome.faults;
}

static void release(struct instance *instance)
{
	struct opt_sizes *opt = (struct opt_sizes *)instance;

	for (unsigned level = 0; level < LEVELS; level++)
		free(opt->labels[level].v);
	free(opt->last.v);
	free(opt->ranks.v);
	free(opt->sampled_as.v);
	free(opt->sample.v);
}

const struct policy policy_opt_sizes = {
	.name = "opt",
	.sensitivity = NEEDS_REUSE,
	.state_size = sizeof(struct opt_sizes),
	.run = run,
	.release = release,
};

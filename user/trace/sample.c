#include "trace/sample.h"

#include "base/random.h"
#include "trace/header.h"
#include "trace/space.h"

#include <math.h>

/* Student's t for SAMPLE_PARTS, two-sided at 95%. */
#define STUDENT_95 2.365
/* What is too rare to show in any part may still be this many pages of the sample. */
#define UNSEEN_PAGES 2
/* The normal distribution's two-sided 95% point. */
#define NORMAL_95 1.96

/* Pages are counted from the start of their file, so that every process picks the same ones. */
struct origin {
	uint64_t salt;
	uint64_t shift; /* from a page number to its position, modulo 2^64 */
};

/* Shifting out the trailing zeros divides by 2 as often as that is possible. */
static uint64_t odd_part(uint64_t number)
{
	return number >> __builtin_ctzll(number);
}

bool sample_is_nested(uint64_t denser, uint64_t sparser)
{
	return denser == 1 || (denser <= sparser && odd_part(denser) == odd_part(sparser));
}

/*
 * Halves the block for as long as N is even, keeping a hashed half, then picks
 * a place in what is left. So the page picked for 2N is one of two picked for N.
 */
static uint64_t pick_in_block(uint64_t one_in, uint64_t salt, uint64_t block)
{
	for (; one_in % 2 == 0; one_in /= 2)
		block = 2 * block + (mix64(mix64(salt + one_in) + block) & 1);
	return block * one_in + mix64(mix64(salt + one_in) + block) % one_in;
}

static struct origin origin_of(struct sample_rule rule, const struct pagetrail_space *space,
			       const struct pagetrail_mapping *mapping)
{
	const struct pagetrail_object *object =
		mapping ? &space->objects[mapping - space->mappings] : NULL;
	struct origin origin = { mix64(rule.seed), 0 };

	if (!object || !(object->device || object->inode))
		return origin;
	origin.salt = mix64(mix64(origin.salt + object->device) + object->inode);
	origin.shift = mapping->offset / DEFAULT_PAGE_SIZE - mapping->start / DEFAULT_PAGE_SIZE;
	return origin;
}

bool sample_contains(struct sample_rule rule, const struct pagetrail_space *space, uint64_t page)
{
	struct origin origin =
		origin_of(rule, space, space ? space_find(space, page * DEFAULT_PAGE_SIZE) : NULL);
	uint64_t position = page + origin.shift;

	return pick_in_block(rule.one_in, origin.salt, position / rule.one_in) == position;
}

int sample_list(struct sample_rule rule, const struct pagetrail_space *space, size_t index,
		uint64_t first, uint64_t end, struct pageset *pages)
{
	struct origin origin = origin_of(rule, space, &space->mappings[index]);

	first += origin.shift;
	end += origin.shift;
	for (uint64_t block = first / rule.one_in; block * rule.one_in < end; block++) {
		uint64_t position = pick_in_block(rule.one_in, origin.salt, block);

		if (position >= first && position < end)
			TRY(pageset_add(pages, position - origin.shift));
	}
	return 0;
}

/*
 * The variance of independent draws, which one draw a block never exceeds. The
 * added one allows for what a count of zero may have missed.
 */
double sample_margin(uint64_t one_in, double count)
{
	return NORMAL_95 * sqrt((count + 1) * (double)one_in * (double)(one_in - 1));
}

double sample_parts_margin(uint64_t one_in, const double estimates[SAMPLE_PARTS])
{
	double mean = 0, squares = 0, scale = (double)one_in;

	for (size_t i = 0; i < SAMPLE_PARTS; i++)
		mean += estimates[i] / SAMPLE_PARTS;
	for (size_t i = 0; i < SAMPLE_PARTS; i++)
		squares += (estimates[i] - mean) * (estimates[i] - mean);
	return STUDENT_95 * sqrt(squares / (SAMPLE_PARTS - 1) / SAMPLE_PARTS * (1 - 1 / scale)) +
	       UNSEEN_PAGES * scale;
}

#include "sim/stack.h"

#include "base/cpu.h"
#include "sim/policy.h"

/* The line has room for LINE_SLACK positions a page, and for at least LINE_MIN. */
#define LINE_MIN 16384
#define LINE_SLACK 4

/* Positions start here, so that 0 is never within two words of the newest. */
#define FIRST_POSITION 128

/* From [FANOUT - child]: ones for the children before `child`, then zeros. */
static const uint32_t masks[2 * STACK_FANOUT] = { [0 ... STACK_FANOUT - 1] = UINT32_MAX };

/* Closes up the holes, and leaves room for at least `count` more positions. */
static int compact(struct lru_stack *stack, size_t count)
{
	size_t words, nodes = 0;
	uint32_t kept = FIRST_POSITION;

	for (uint32_t word = FIRST_POSITION / 64; (uint64_t)word * 64 < stack->next; word++) {
		/* Each turn takes the lowest bit, which live & (live - 1) then clears. */
		for (uint64_t live = ~stack->holes.v[word]; live; live &= live - 1) {
			uint32_t at = word * 64 + __builtin_ctzll(live);

			if (at >= stack->next)
				continue;
			stack->page.v[kept] = stack->page.v[at];
			stack->position.v[stack->page.v[kept]] = kept;
			kept++;
		}
	}
	stack->next = kept;
	words = (MAX(LINE_MIN, LINE_SLACK * (size_t)kept) + count) / 64 + 1;
	stack->holes.n = stack->nodes.n = 0;
	TRY(vec_extend(&stack->holes, words));
	TRY(vec_reserve(&stack->page, words * 64));
	for (stack->levels = 0; words > 1; nodes += words) {
		stack->level_start[stack->levels++] = nodes;
		words = (words + STACK_FANOUT - 1) / STACK_FANOUT;
	}
	return vec_extend(&stack->nodes, nodes);
}

/* Counts the holes in the words after `word`, and adds `added` to that word's own. */
ALWAYS_INLINE uint32_t update_tree(const struct lru_stack *stack, uint32_t word, uint32_t added)
{
	uint32_t holes = 0;

	for (unsigned level = 0; level < stack->levels; level++, word /= STACK_FANOUT) {
		uint32_t *restrict node =
			stack->nodes.v[stack->level_start[level] + word / STACK_FANOUT].holes;
		const uint32_t *restrict mask = &masks[STACK_FANOUT - word % STACK_FANOUT];

		holes += node[word % STACK_FANOUT];
		/* A loop over the whole node with a mask compiles to a few vector instructions. */
		for (unsigned i = 0; added && i < STACK_FANOUT; i++)
			node[i] += mask[i] & added;
	}
	return holes;
}

ALWAYS_INLINE uint32_t holes_after(const struct lru_stack *stack, uint32_t at, bool add_hole)
{
	/* The shift drops the positions before `at`. */
	uint32_t holes = __builtin_popcountll(stack->holes.v[at / 64] >> at % 64);

	if (add_hole)
		stack->holes.v[at / 64] |= UINT64_C(1) << at % 64;
	return holes + update_tree(stack, at / 64, add_hole);
}

/*
 * Touches pages up to the end of the current word. Most references are to a page
 * in that word or the one before, whose holes enter the tree only at the end.
 */
ALWAYS_INLINE void touch_word(struct lru_stack *stack, const uint32_t *ids, size_t count,
			      size_t left, uint32_t *depths)
{
	uint32_t word = stack->next / 64, next = stack->next, near_start = (word - 1) * 64,
		 pending = 0;
	uint64_t older = stack->holes.v[word - 1], newer = stack->holes.v[word];

	for (size_t i = 0; i < count; i++, next++) {
		uint32_t at = stack->position.v[ids[i]];

		stack->position.v[ids[i]] = next;
		if (at >= near_start) {
			/*
			 * Which word has `at` is hard to predict, so a mask chooses instead of a
			 * branch: in_older is all ones or 0. -bit has `bit` and all higher bits, so
			 * it selects the holes from `at` on. In the newer word, all holes count if
			 * `at` is in the older one.
			 */
			uint64_t bit = UINT64_C(1) << at % 64,
				 in_older = 0 - (uint64_t)(at / 64 != word);

			depths[i] = next - at - __builtin_popcountll(older & -bit & in_older) -
				    __builtin_popcountll(newer & (-bit | in_older));
			older |= bit & in_older;
			newer |= bit & ~in_older;
			pending++;
			continue;
		}
		if (i + PAGE_PREFETCH_DISTANCE < left)
			__builtin_prefetch(&stack->position.v[ids[i + PAGE_PREFETCH_DISTANCE]]);
		depths[i] = at ? next - at - pending - holes_after(stack, at, true) : 0;
		stack->depth += !at;
	}
	/* The bits that differ from the stored words are the new holes. */
	update_tree(stack, word - 1, __builtin_popcountll(older ^ stack->holes.v[word - 1]));
	update_tree(stack, word, __builtin_popcountll(newer ^ stack->holes.v[word]));
	stack->holes.v[word - 1] = older;
	stack->holes.v[word] = newer;
	stack->next = next;
}

ALWAYS_INLINE void touch_all(struct lru_stack *shared, const uint32_t *ids, size_t count,
			     uint32_t *depths)
{
	struct lru_stack stack = *shared;

	for (size_t done = 0, part; done < count; done += part) {
		part = MIN(count - done, 64 - stack.next % 64);
		touch_word(&stack, ids + done, part, count - done, depths + done);
	}
	shared->next = stack.next;
	shared->depth = stack.depth;
}

VECTOR_TARGET static void touch_with_vectors(struct lru_stack *stack, const uint32_t *ids,
					     size_t count, uint32_t *depths)
{
	touch_all(stack, ids, count, depths);
}

int stack_touch(struct lru_stack *stack, const uint32_t *ids, size_t count, uint32_t highest_id,
		uint32_t *depths)
{
	if (highest_id >= stack->position.n)
		TRY(vec_extend(&stack->position, highest_id + 1));
	if (stack->next + count >= stack->holes.n * 64) {
		TRY(compact(stack, count));
		stack->use_vectors = use_vector_code();
	}
	memcpy(stack->page.v + stack->next, ids, count * sizeof(*ids));
	if (stack->use_vectors)
		touch_with_vectors(stack, ids, count, depths);
	else
		touch_all(stack, ids, count, depths);
	return 0;
}

void stack_exchange(struct lru_stack *stack, uint32_t id, uint32_t other)
{
	SWAP(stack->position.v[id], stack->position.v[other]);
	stack->page.v[stack->position.v[id]] = id;
	stack->page.v[stack->position.v[other]] = other;
}

uint32_t stack_depth_of(const struct lru_stack *stack, uint32_t id)
{
	uint32_t at = stack->position.v[id];

	return stack->next - at - holes_after(stack, at, false);
}

uint32_t stack_page_at(const struct lru_stack *stack, uint32_t depth)
{
	uint64_t index = 0, holes = 0, live, end;

	/* Descend into the first child that has fewer than `depth` pages after it. */
	for (unsigned level = stack->levels; level--;) {
		const uint32_t *node = stack->nodes.v[stack->level_start[level] + index].holes;
		uint64_t width = UINT64_C(64) << 4 * level; /* of a child: 64 times 16^level */
		unsigned child = 0;

		for (unsigned step = STACK_FANOUT / 2; step; step /= 2)
			if (subtract_or_zero(stack->next,
					     (index * STACK_FANOUT + child + step) * width) >=
			    depth + holes + node[child + step - 1])
				child += step;
		holes += node[child];
		index = index * STACK_FANOUT + child;
	}
	end = (index + 1) * 64;
	/* The mask drops the positions of this word that no reference has taken yet. */
	live = ~stack->holes.v[index] & (UINT64_MAX >> subtract_or_zero(end, stack->next));
	depth -= subtract_or_zero(stack->next, end) - holes;
	/* Clear the lowest bit until `depth` are left. The lowest of those is the page. */
	for (unsigned below = __builtin_popcountll(live) - depth; below; below--)
		live &= live - 1;
	return stack->page.v[index * 64 + __builtin_ctzll(live)];
}

void stack_free(struct lru_stack *stack)
{
	free(stack->position.v);
	free(stack->page.v);
	free(stack->holes.v);
	free(stack->nodes.v);
}

#include "sim/curve.h"

/* A page that has sunk to `depth` was written back in every smaller memory where it was dirty. */
static void count_writebacks(struct lru_curve *curve, uint32_t id, uint32_t depth)
{
	uint32_t *dirty_from = &curve->dirty_from.v[id];

	if (*dirty_from && *dirty_from < depth) {
		curve->writebacks.v[*dirty_from]++;
		curve->writebacks.v[depth]--;
		*dirty_from = depth;
	}
}

static bool is_above(const struct lru_curve *curve, uint32_t id, uint32_t other)
{
	return curve->stack.position.v[id] > curve->stack.position.v[other];
}

/* Puts the first gap where it belongs in the heap. */
static void sift_down(struct lru_curve *curve)
{
	uint32_t *gaps = curve->gaps.v;

	for (size_t at = 0, child; (child = 2 * at + 1) < curve->gaps.n; at = child) {
		child += child + 1 < curve->gaps.n && is_above(curve, gaps[child + 1], gaps[child]);
		if (!is_above(curve, gaps[child], gaps[at]))
			return;
		SWAP(gaps[at], gaps[child]);
	}
}

static int remove_freed(struct instance *instance, const struct chunk *chunk)
{
	struct lru_curve *curve = (struct lru_curve *)instance;

	vec_for_each(id, &chunk->freed) {
		if (*id < curve->dirty_from.n) {
			count_writebacks(curve, *id, stack_depth_of(&curve->stack, *id));
			curve->dirty_from.v[*id] = 0;
		}
		TRY(vec_push(&curve->gaps, *id));
		for (size_t at = curve->gaps.n - 1;
		     at && is_above(curve, *id, curve->gaps.v[(at - 1) / 2]); at = (at - 1) / 2)
			SWAP(curve->gaps.v[at], curve->gaps.v[(at - 1) / 2]);
	}
	return 0;
}

/*
 * A freed page leaves a gap, as an evicted page does not come back just because
 * there is room. In a memory that has the highest gap and lacks the page, the
 * fault fills that frame and evicts nothing. So the two change places.
 */
static int fill_gap(struct lru_curve *curve, uint32_t id, uint32_t highest_id, uint32_t *depth)
{
	uint32_t unused;

	*depth = curve->stack.position.v[id] ? stack_depth_of(&curve->stack, id) : 0;
	curve->refills.v[stack_depth_of(&curve->stack, curve->gaps.v[0])]++;
	if (*depth)
		curve->refills.v[*depth]--;
	stack_exchange(&curve->stack, id, curve->gaps.v[0]);
	if (!*depth)
		curve->gaps.v[0] = curve->gaps.v[--curve->gaps.n];
	sift_down(curve);
	return stack_touch(&curve->stack, &id, 1, highest_id, &unused);
}

static int find_depths(struct lru_curve *curve, const struct chunk *chunk)
{
	const uint32_t *ids = chunk->ids.v;

	TRY(vec_extend(&curve->stack.position, chunk->pages + 1));
	for (size_t done = 0, end; done < chunk->ids.n; done = end) {
		for (end = curve->gaps.n ? done : chunk->ids.n;
		     end < chunk->ids.n && is_above(curve, ids[end], curve->gaps.v[0]);)
			end++;
		if (end > done)
			TRY(stack_touch(&curve->stack, ids + done, end - done, chunk->pages,
					curve->depths.v + done));
		else
			TRY(fill_gap(curve, ids[done], chunk->pages, &curve->depths.v[end++]));
	}
	return 0;
}

static int run(struct instance *instance, const struct chunk *chunk)
{
	struct lru_curve *curve = (struct lru_curve *)instance;

	TRY(vec_reserve(&curve->depths, chunk->ids.n));
	TRY(vec_extend(&curve->hits, chunk->pages + 1));
	TRY(vec_extend(&curve->refills, chunk->pages + 1));
	TRY(find_depths(curve, chunk));
	for (size_t i = 0; i < chunk->ids.n; i++)
		curve->hits.v[curve->depths.v[i]]++;
	if (!chunk->writes.n)
		return 0;
	TRY(vec_extend(&curve->dirty_from, chunk->pages + 1));
	TRY(vec_extend(&curve->writebacks, chunk->pages + 1));
	for (size_t i = 0; i < chunk->ids.n; i++) {
		count_writebacks(curve, chunk->ids.v[i], curve->depths.v[i]);
		if (chunk->writes.v[i])
			curve->dirty_from.v[chunk->ids.v[i]] = 1;
	}
	return 0;
}

static void count_all_writebacks(struct lru_curve *curve)
{
	for (uint32_t id = 1; id < curve->dirty_from.n; id++)
		if (curve->dirty_from.v[id])
			count_writebacks(curve, id, stack_depth_of(&curve->stack, id));
}

static void zero(struct u64s *counts)
{
	vec_for_each(count, counts)
		*count = 0;
}

static void end_warmup(struct instance *instance, uint64_t tick, uint64_t time_ns)
{
	struct lru_curve *curve = (struct lru_curve *)instance;

	count_all_writebacks(curve);
	zero(&curve->hits);
	zero(&curve->writebacks);
	zero(&curve->refills);
	curve->warm_depth = curve->stack.depth;
}

static int finish(struct instance *instance, const struct trace_totals *totals)
{
	struct lru_curve *curve = (struct lru_curve *)instance;
	size_t pages = curve->stack.depth;

	TRY(vec_extend(&curve->hits, pages + 1));
	TRY(vec_extend(&curve->faults, pages + 1));
	TRY(vec_extend(&curve->writebacks, pages + 1));
	TRY(vec_extend(&curve->refills, pages + 1));
	curve->faults.v[pages] = curve->hits.v[0];
	for (size_t size = pages; size; size--)
		curve->faults.v[size - 1] = curve->faults.v[size] + curve->hits.v[size];
	count_all_writebacks(curve);
	for (size_t size = 1; size <= pages; size++) {
		curve->writebacks.v[size] += curve->writebacks.v[size - 1];
		curve->refills.v[size] += curve->refills.v[size - 1];
	}
	return 0;
}

/* A fault evicts a page, unless it takes a frame that was freed or has never been used. */
struct outcome lru_curve_at(const struct lru_curve *curve, uint64_t size)
{
	size = MIN(size, curve->stack.depth);
	return (struct outcome){ .faults = curve->faults.v[size],
				 .evictions = curve->faults.v[size] - curve->refills.v[size] -
					      subtract_or_zero(size, curve->warm_depth),
				 .writebacks = curve->writebacks.v[size] };
}

static void release(struct instance *instance)
{
	struct lru_curve *curve = (struct lru_curve *)instance;

	stack_free(&curve->stack);
	free(curve->gaps.v);
	free(curve->depths.v);
	free(curve->hits.v);
	free(curve->dirty_from.v);
	free(curve->refills.v);
	free(curve->faults.v);
	free(curve->writebacks.v);
}

const struct policy policy_lru_curve = {
	.name = "lru",
	.sensitivity = NEEDS_LRU_ORDER,
	.state_size = sizeof(struct lru_curve),
	.run = run,
	.remove_freed = remove_freed,
	.end_warmup = end_warmup,
	.finish = finish,
	.release = release,
};

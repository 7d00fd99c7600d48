#include "sim/curve.h"

/* A page that has sunk to `depth` was written back in every smaller memory where it was dirty. */
static void sink_page(struct lru_curve *curve, uint32_t id, uint32_t depth)
{
	uint32_t *dirty_from = &curve->dirty_from.v[id];

	if (*dirty_from && *dirty_from < depth) {
		curve->writebacks.v[*dirty_from]++;
		curve->writebacks.v[depth]--;
		*dirty_from = depth;
	}
}

static int run(struct instance *instance, const struct chunk *chunk)
{
	struct lru_curve *curve = (struct lru_curve *)instance;

	TRY(vec_reserve(&curve->depths, chunk->ids.n));
	TRY(vec_extend(&curve->hits, chunk->pages + 1));
	TRY(stack_touch(&curve->stack, chunk->ids.v, chunk->ids.n, chunk->pages, curve->depths.v));
	for (size_t i = 0; i < chunk->ids.n; i++)
		curve->hits.v[curve->depths.v[i]]++;
	if (!chunk->writes.n)
		return 0;
	TRY(vec_extend(&curve->dirty_from, chunk->pages + 1));
	TRY(vec_extend(&curve->writebacks, chunk->pages + 1));
	for (size_t i = 0; i < chunk->ids.n; i++) {
		sink_page(curve, chunk->ids.v[i], curve->depths.v[i]);
		if (chunk->writes.v[i])
			curve->dirty_from.v[chunk->ids.v[i]] = 1;
	}
	return 0;
}

static int finish(struct instance *instance, const struct trace_totals *totals)
{
	struct lru_curve *curve = (struct lru_curve *)instance;
	size_t pages = curve->stack.depth;

	TRY(vec_extend(&curve->hits, pages + 1));
	TRY(vec_extend(&curve->faults, pages + 1));
	TRY(vec_extend(&curve->writebacks, pages + 1));
	curve->faults.v[pages] = curve->hits.v[0];
	for (size_t size = pages; size; size--)
		curve->faults.v[size - 1] = curve->faults.v[size] + curve->hits.v[size];
	for (uint32_t id = 1; id < curve->dirty_from.n; id++)
		sink_page(curve, id, stack_depth_of(&curve->stack, id));
	for (size_t size = 1; size <= pages; size++)
		curve->writebacks.v[size] += curve->writebacks.v[size - 1];
	return 0;
}

struct outcome lru_curve_at(const struct lru_curve *curve, uint64_t size)
{
	size = MIN(size, curve->stack.depth);
	return (struct outcome){ .faults = curve->faults.v[size],
				 .writebacks = curve->writebacks.v[size] };
}

static void release(struct instance *instance)
{
	struct lru_curve *curve = (struct lru_curve *)instance;

	stack_free(&curve->stack);
	free(curve->depths.v);
	free(curve->hits.v);
	free(curve->dirty_from.v);
	free(curve->faults.v);
	free(curve->writebacks.v);
}

const struct policy policy_lru_curve = {
	.name = "lru",
	.sensitivity = NEEDS_LRU_ORDER,
	.state_size = sizeof(struct lru_curve),
	.run = run,
	.finish = finish,
	.release = release,
};

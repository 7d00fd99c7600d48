#include "capture/plan.h"

static int add_cost(struct slice_plan *plan, uint64_t end, double cost_ns)
{
	struct planned_slice *last = plan->n ? &plan->v[plan->n - 1] : NULL;

	if (!last || (last->cost_ns >= SLICE_COST_NS && end > last->end))
		return vec_push(plan, (struct planned_slice){ end, cost_ns });
	last->end = MAX(last->end, end);
	last->cost_ns += cost_ns;
	return 0;
}

int plan_add_pages(struct slice_plan *plan, const struct pageset *pages, double cost_ns)
{
	double each = ratio(cost_ns, (double)pageset_count(pages));

	vec_for_each(word, pages)
		TRY(add_cost(plan, (word->index / TABLE_BITMAP_WORDS + 1) * TABLE_PAGES,
			     each * __builtin_popcountll(word->bits)));
	return 0;
}

int plan_add_whole(struct slice_plan *plan, double cost_ns)
{
	if (!plan->n)
		return add_cost(plan, TABLE_PAGES, cost_ns);
	plan->v[0].cost_ns += cost_ns;
	return 0;
}

void plan_join(struct slice_plan *plan)
{
	if (plan->n > 1) {
		plan->v[0].cost_ns = plan_cost(plan);
		plan->n = 1;
	}
}

double plan_cost(const struct slice_plan *plan)
{
	double cost = 0;

	vec_for_each(slice, plan)
		cost += slice->cost_ns;
	return cost;
}

double plan_set_times(struct slice_plan *plan, double start_ns, double ns_per_cost)
{
	vec_for_each(slice, plan) {
		start_ns += slice->cost_ns * ns_per_cost;
		slice->due_ns = (uint64_t)start_ns;
	}
	return start_ns;
}

uint64_t plan_due_end(const struct slice_plan *plan, uint64_t cursor, uint64_t now_ns,
		      uint64_t *due_ns)
{
	size_t due = 0;

	/* Both the ends and the times ascend. */
	for (size_t step = (size_t)1 << 40; step; step /= 2)
		if (due + step <= plan->n && plan->v[due + step - 1].due_ns <= now_ns)
			due += step;
	if (due == plan->n)
		return PAGES_END;
	if (due && plan->v[due - 1].end > cursor)
		return plan->v[due - 1].end;
	while (due + 1 < plan->n && plan->v[due].end <= cursor)
		due++;
	*due_ns = plan->v[due].due_ns;
	return cursor;
}

#include "capture/plan.h"

#define LATEST_WEIGHT 0.3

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

int plan_follow(struct slice_plan *plan, const struct slice_plan *latest)
{
	double new_weight = plan->n > 1 ? LATEST_WEIGHT : 1;
	double old_weight = (1 - new_weight) * ratio(plan_cost(latest), plan_cost(plan));
	struct slice_plan blend = { 0 };
	int error = 0;

	for (size_t i = plan->n > 1 ? 0 : plan->n, j = 0;
	     !error && (i < plan->n || j < latest->n);) {
		bool is_old = j == latest->n || (i < plan->n && plan->v[i].end < latest->v[j].end);
		const struct planned_slice *slice = is_old ? &plan->v[i++] : &latest->v[j++];

		error = add_cost(&blend, slice->end,
				 slice->cost_ns * (is_old ? old_weight : new_weight));
	}
	free(plan->v);
	*plan = blend;
	return error;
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

#include "trace/page_groups.h"

#include "trace/page_ids.h"

int fail_too_many_groups(void)
{
	return fail(E2BIG,
		    "it has over %" PRIu64
		    " shared and file pages at once; try --sample or --per-process",
		    (uint64_t)GROUPS_MAX);
}

int groups_list_unheld(struct page_groups *groups, uint32_t index)
{
	struct group *group = &groups->v[index];

	if (group->holders || group->is_listed_unheld)
		return 0;
	group->is_listed_unheld = true;
	return vec_push(&groups->unheld, index);
}

void groups_count_holder(struct page_groups *groups, struct group *group, uint64_t flags,
			 int change)
{
	group->holders += change;
	if (flags & PAGETRAIL_SWAPPED)
		return;
	groups->resident[group->kind] -= group->resident_holders > 0;
	group->resident_holders += change;
	groups->resident[group->kind] += group->resident_holders > 0;
	idle_set_group_resident(groups->idle, group - groups->v, group->resident_holders);
}

static bool is_mapped_shared_memory(const struct page_groups *groups, uint64_t id)
{
	return extents_find(groups->shared_memory.v, groups->shared_memory.n, id);
}

int groups_find(struct page_groups *groups, uint64_t id, uint64_t flags)
{
	uint64_t number = map_get(&groups->index, id);
	struct group *group;

	if (number)
		return (int)number - 1;
	if (groups->index.count == GROUPS_MAX)
		return fail_too_many_groups();
	if (!groups->spare.n)
		TRY(vec_push(groups, (struct group){ 0 }));
	number = groups->spare.n ? groups->spare.v[--groups->spare.n] + 1 : groups->n;
	group = &groups->v[number - 1];
	*group = (struct group){ .id = id, .kind = flags >> KIND_SHIFT };
	TRY(idle_add_group(groups->idle, number - 1, group->kind));
	group->is_pinned = is_mapped_shared_memory(groups, id);
	if (group->is_pinned)
		groups_count_holder(groups, group, 0, 1);
	TRY(map_set(&groups->index, id, number));
	return (int)number - 1;
}

int groups_follow_shared_memory(struct page_groups *groups, const struct pagetrail_batch *batch)
{
	struct extent_list list = { 0 };
	int error = ids_list_shared_memory(batch, &list);
	struct extent_pair change = { groups->shared_memory.v, list.v, groups->shared_memory.n,
				      list.n };
	bool has_shrunk = false;

	while (!error && extent_pair_next_change(&change))
		has_shrunk |= !change.in_b.count;
	SWAP(groups->shared_memory, list);
	free(list.v);
	for (uint32_t i = 0; has_shrunk && i < groups->n; i++) {
		struct group *group = &groups->v[i];

		if (!group->is_pinned || is_mapped_shared_memory(groups, group->id))
			continue;
		group->is_pinned = false;
		groups_count_holder(groups, group, 0, -1);
		TRY(groups_list_unheld(groups, i));
	}
	return error;
}

int groups_free_unheld(struct page_groups *groups, struct page_names *names)
{
	size_t kept = 0;

	vec_for_each(index, &groups->unheld) {
		struct group *group = &groups->v[*index];

		group->is_listed_unheld = !group->holders && group->is_touched;
		group->is_touched = false;
		if (group->is_listed_unheld)
			groups->unheld.v[kept++] = *index;
		if (group->holders || group->is_listed_unheld)
			continue;
		if (group->has_name)
			TRY(names_free_name(names, group->name));
		idle_remove_group(groups->idle, *index);
		map_remove(&groups->index, map_probe(&groups->index, group->id));
		TRY(vec_push(&groups->spare, *index));
	}
	groups->unheld.n = kept;
	return 0;
}

void groups_free(struct page_groups *groups)
{
	free(groups->v);
	map_free(&groups->index);
	free(groups->spare.v);
	free(groups->unheld.v);
	free(groups->shared_memory.v);
}

#include "capture/look.h"

#include "base/clock.h"
#include "capture/surge.h"

struct looking {
	struct target_set *target_set;
	double share;
	uint64_t paced_ns;
	struct scope pending; /* ranges that share a table are read as one */
};

static int look_at(struct target_set *set, struct target *target, struct scope scope,
		   enum look_kind kind)
{
	reading_clear(&set->reading);
	TRY(target->backend->type->look(target->backend, target, scope, &set->reading));
	return observation_add_look(target->observation, &target->maps, &set->reading, kind);
}

static int look_at_pending(struct looking *looking, struct target *target)
{
	struct scope scope = looking->pending;

	looking->pending.first = looking->pending.end;
	return scope.first < scope.end ? look_at(looking->target_set, target, scope, LOOK_PART) : 0;
}

static int add_range(struct looking *looking, struct target *target, uint64_t start, uint64_t end)
{
	uint64_t first = (start >> PAGE_SHIFT) / TABLE_PAGES * TABLE_PAGES;

	if (first > looking->pending.end) {
		TRY(look_at_pending(looking, target));
		looking->pending.first = first;
	}
	looking->pending.end = ((end >> PAGE_SHIFT) + TABLE_PAGES - 1) / TABLE_PAGES * TABLE_PAGES;
	return 0;
}

/* Looks at whatever is mapped now and was not at the end of the last harvest. */
static int look_at_new_mappings(struct looking *looking, struct target *target)
{
	const struct pagetrail_space *now = target->maps.space, *old = target->observation->settled;
	size_t next = 0;

	looking->pending = (struct scope){ .sample = target_scope(target).sample };
	for (size_t i = 0; now != old && i < now->mapping_count; i++) {
		for (uint64_t at = now->mappings[i].start, end = now->mappings[i].end; at < end;) {
			while (next < old->mapping_count && old->mappings[next].end <= at)
				next++;
			if (next == old->mapping_count || old->mappings[next].start > at)
				TRY(add_range(looking, target, at,
					      next == old->mapping_count
						      ? end
						      : MIN(end, old->mappings[next].start)));
			at = next < old->mapping_count ? old->mappings[next].end : end;
		}
	}
	return look_at_pending(looking, target);
}

static int look_between(void *context, struct target *target)
{
	struct looking *looking = context;
	uint64_t start = now_ns(), took_ns;

	if (target->observation->settled && start < target->look_due_ns)
		return look_at_new_mappings(looking, target);
	TRY(look_at(looking->target_set, target, target_scope(target), LOOK_ALL));
	took_ns = now_ns() - start;
	target->look_due_ns =
		start + (uint64_t)((double)took_ns * (double)looking->target_set->targets.n /
				   looking->share);
	looking->paced_ns += target->observation->settled ? took_ns : 0;
	return 0;
}

int look_between_harvests(struct target_set *set, double share, uint64_t *paced_ns)
{
	struct looking looking = { set, share };

	TRY(target_set_discover(set));
	vec_for_each(target, &set->targets) {
		const struct observation *observation = (*target)->observation;
		bool is_young = !observation || !observation->settled ||
				observation->settled != (*target)->maps.space;

		TRY(target_set_visit(set, *target, is_young || now_ns() >= (*target)->look_due_ns,
				     look_between, &looking));
	}
	surge_watch(set);
	*paced_ns = looking.paced_ns;
	return 0;
}

/*
 * DAMON and reclaim clear bits without a flush, which hides a hot page for the
 * rest of the interval. Such a page sets its bit at once after our own flush,
 * so an early look at the pages that were active nearly always comes first.
 */
void look_at_harvested(struct target_set *set)
{
	vec_for_each(each, &set->targets) {
		struct target *target = *each;

		if (target->to_peek.n)
			look_at(set, target, (struct scope){ 0, PAGES_END, &target->to_peek },
				LOOK_PEEK);
		target->to_peek.n = 0;
	}
}

static int look_at_all(void *set, struct target *target)
{
	return look_at(set, target, target_scope(target), LOOK_LAST);
}

int look_last(struct target_set *set)
{
	vec_for_each(target, &set->targets)
		TRY(target_set_visit(set, *target, true, look_at_all, set));
	return 0;
}

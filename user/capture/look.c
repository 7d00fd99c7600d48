#include "capture/look.h"

#include "base/clock.h"
#include "capture/surge.h"

struct looking {
	struct roster *roster;
	double share;
	struct scope pending; /* ranges that share a table are read as one */
};

static int look_at(struct roster *roster, struct target *target, struct scope scope,
		   enum look_kind kind)
{
	reading_clear(&roster->reading);
	TRY(target->backend->type->look(target->backend, target, scope, &roster->reading));
	return observation_add_look(target->observation, &target->maps, &roster->reading, kind);
}

static int look_at_pending(struct looking *looking, struct target *target)
{
	struct scope scope = looking->pending;

	looking->pending.first = looking->pending.end;
	return scope.first < scope.end ? look_at(looking->roster, target, scope, LOOK_PART) : 0;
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
	uint64_t start = now_ns();

	if (target->observation->settled && start < target->look_due_ns)
		return look_at_new_mappings(looking, target);
	TRY(look_at(looking->roster, target, target_scope(target), LOOK_ALL));
	target->look_due_ns =
		start + (uint64_t)((double)(now_ns() - start) * (double)looking->roster->targets.n /
				   looking->share);
	return 0;
}

int look_between_harvests(struct roster *roster, double share)
{
	struct looking looking = { roster, share };

	TRY(roster_discover(roster));
	vec_for_each(target, &roster->targets) {
		const struct observation *observation = (*target)->observation;
		bool is_young = !observation || !observation->settled ||
				observation->settled != (*target)->maps.space;

		TRY(roster_visit(roster, *target, is_young || now_ns() >= (*target)->look_due_ns,
				 look_between, &looking));
	}
	surge_watch(roster);
	return 0;
}

/*
 * DAMON and reclaim clear bits without a flush, which hides a hot page for the
 * rest of the interval. Such a page sets its bit at once after our own flush,
 * so an early look at the pages that were active nearly always comes first.
 */
void look_at_harvested(struct roster *roster)
{
	vec_for_each(each, &roster->targets) {
		struct target *target = *each;

		if (target->to_peek.n)
			look_at(roster, target, (struct scope){ 0, PAGES_END, &target->to_peek },
				LOOK_PEEK);
		target->to_peek.n = 0;
	}
}

static int look_at_all(void *roster, struct target *target)
{
	return look_at(roster, target, target_scope(target), LOOK_LAST);
}

int look_last(struct roster *roster)
{
	vec_for_each(target, &roster->targets)
		TRY(roster_visit(roster, *target, true, look_at_all, roster));
	return 0;
}

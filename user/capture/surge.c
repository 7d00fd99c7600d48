#include "capture/surge.h"

/* A surge of less than this, or than this part of the memory, is not worth its place in a trace. */
#define SURGE_PAGES_MIN 64
#define SURGE_ONE_IN_MAX 128

static bool is_forked(const struct target_set *set, const struct target *target)
{
	for (struct target **other = set->targets.v; *other != target; other++)
		if ((*other)->backend && target_is_related(*other, target))
			return true;
	return false;
}

/* Returns how far above its present size it has been, if that was a new high. */
static uint64_t follow(const struct target_set *set, struct target *target)
{
	struct footprint *footprint = &target->footprint;
	uint64_t high_before = footprint->high;
	struct text status = { 0 };

	if (footprint->high && footprint->faults == target->stat.faults &&
	    footprint->resident == target->stat.resident_pages)
		return 0;
	if (read_text(target->thread_directory, "status", &status) == 0) {
		footprint->faults = target->stat.faults;
		footprint->resident = find_counter(&status, "VmRSS:") * KIB / PAGE_BYTES;
		footprint->high = find_counter(&status, "VmHWM:") * KIB / PAGE_BYTES;
		footprint->anonymous = find_counter(&status, "RssAnon:") * KIB / PAGE_BYTES;
	}
	free(status.v);
	if (!high_before && is_forked(set, target))
		footprint->inherited = footprint->anonymous;
	if (high_before ? footprint->high <= high_before
			: target->observation->is_baseline || footprint->inherited)
		return 0;
	return subtract_or_zero(footprint->high, footprint->resident);
}

void surge_watch(struct target_set *set)
{
	uint64_t spike = 0;

	set->anonymous = 0;
	vec_for_each(each, &set->targets) {
		struct target *target = *each;
		uint64_t above;

		if (!target->backend)
			continue;
		above = follow(set, target);
		spike = MAX(spike, above);
		set->anonymous +=
			subtract_or_zero(target->footprint.anonymous, target->footprint.inherited);
	}
	set->peak_anonymous = MAX(set->peak_anonymous, set->anonymous + spike);
}

uint64_t surge_take(struct target_set *set)
{
	uint64_t surge;

	surge_watch(set);
	surge = set->peak_anonymous - set->anonymous;
	set->peak_anonymous = 0;
	return surge < MAX(SURGE_PAGES_MIN, set->anonymous / SURGE_ONE_IN_MAX) ? 0 : surge;
}

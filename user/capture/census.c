#include "capture/census.h"

#include "capture/forks.h"
#include "capture/kernel.h"

/* The kernel's count of resident pages may differ from ours by this part before we look again. */
#define DRIFT_ONE_IN 1024

/* A process that has gone keeps what it had, until its end is noticed. */
static int read_resident(struct target_set *set, struct target *target, const struct pageset *pages)
{
	struct residency *residency = &target->observation->residency;
	int error;

	reading_clear(&set->reading);
	error = target->backend->type->look(target->backend, target,
					    (struct scope){ 0, PAGES_END, pages }, &set->reading);
	SWAP(residency->seen, set->reading.resident);
	residency->is_seen = !error;
	return error == -ESRCH ? 0 : error;
}

/* Reading every table as if it were a sample says which of its pages are resident. */
static int list_resident(struct target_set *set, struct target *target, struct pageset *all)
{
	struct residency *residency = &target->observation->residency;
	struct backend *backend = target->backend;
	struct run_iterator run = { .set = &target->tables };

	target->tables.n = 0;
	TRY(backend->type->survey(backend, target, &target->tables));
	while (pageset_next_run(&run))
		TRY(pageset_add_run(all, run.first * TABLE_PAGES, run.count * TABLE_PAGES));
	TRY(read_resident(set, target, all));
	residency->uncounted =
		(int64_t)(pageset_count(&residency->seen) - target->observation->resident);
	return 0;
}

/*
 * A harvest that passes over idle tables sees pages come, as they are touched, but
 * not go. That shows in the kernel's total, which then falls short of ours.
 */
static int infer_resident(struct target_set *set, struct target *target)
{
	struct observation *observation = target->observation;
	struct residency *residency = &observation->residency;
	struct pageset all = { 0 };
	int64_t drift;
	int error;

	TRY(pageset_combine(&residency->seen, &residency->resident, SET_UNION,
			    &observation->current.accessed));
	residency->is_seen = true;
	drift = (int64_t)(pageset_count(&residency->seen) - observation->resident) -
		residency->uncounted;
	if (residency->is_settled && residency->mappings == target->maps.space &&
	    (uint64_t)llabs(drift) <= observation->resident / DRIFT_ONE_IN)
		return 0;
	error = list_resident(set, target, &all);
	free(all.v);
	return error == -ESRCH ? 0 : error;
}

static int settle(struct target_set *set, struct target *target, bool host_has_swap)
{
	struct observation *observation = target->observation;
	struct residency_facts facts = { .directory = target->thread_directory,
					 .pagemap = target->pagemap,
					 .mappings = target->maps.space,
					 .touched = &observation->current.accessed,
					 .faults = target->stat.faults,
					 .host_has_swap = host_has_swap };

	if (!target->backend->type->reads_resident && !target->sample.space)
		TRY(infer_resident(set, target));
	else if (!target->backend->type->reads_resident && observation->residency.was_thinned)
		TRY(read_resident(set, target, &target->sample.pages));
	observation->residency.was_thinned = false;
	return residency_settle(&observation->residency, &facts);
}

static bool is_settled(const struct target *target)
{
	return target->backend && target->observation->residency.is_settled;
}

/* Compares the new members of a family with each other, and with two of the old. */
static int find_shares(struct target_set *set, const struct target *member, struct family *family)
{
	size_t youngest = 0;

	family->n = 0;
	vec_for_each(each, &set->targets) {
		struct target *target = *each;

		if (!is_settled(target) || !target_is_related(target, member))
			continue;
		/*
		 * Of the old members, the parent and the youngest have nearly all that a child can
		 * share.
		 */
		if (target->knows_shares && target->pid != member->stat.parent && youngest)
			family->v[youngest - 1] = family->v[--family->n];
		if (target->knows_shares && target->pid != member->stat.parent)
			youngest = family->n + 1;
		TRY(vec_push(family, (struct relative){ &target->observation->residency,
							target->pagemap, !target->knows_shares }));
		target->knows_shares = true;
	}
	return family->n > 1 ? forks_find_shares(family, &set->shares_used) : 0;
}

int census_take(struct target_set *set, bool is_last)
{
	bool host_has_swap = kernel_has_swap();
	struct family family = { 0 };
	int error = 0;

	vec_for_each(target, &set->targets)
		if ((*target)->backend && (is_last || observation_is_due((*target)->observation)))
			TRY(settle(set, *target, host_has_swap));
	for (size_t i = 0; !error && i < set->targets.n; i++)
		if (is_settled(set->targets.v[i]) && !set->targets.v[i]->knows_shares)
			error = find_shares(set, set->targets.v[i], &family);
	free(family.v);
	return error;
}

#include "capture/assemble.h"

#include "base/sort.h"
#include "capture/census.h"
#include "capture/new_aliases.h"
#include "capture/surge.h"

static int add_pages(const struct observation *observation, struct taken_snapshot *taken)
{
	const struct reading *touched = &observation->current;
	uint64_t base = page_key(observation->space_id, 0);

	vec_for_each(word, &touched->accessed)
		TRY(pageset_add_word(&taken->pages, base / 64 + word->index, word->bits));
	vec_for_each(word, &touched->huge) {
		for (uint64_t bits = word->bits; bits; bits &= bits - 1) {
			uint64_t page = (word->index * 64 + __builtin_ctzll(bits)) * TABLE_PAGES;

			if (pageset_count_range(&touched->accessed, page, page + TABLE_PAGES))
				TRY(vec_push(&taken->batch.huge, base + page));
		}
	}
	return 0;
}

static int add_observation(struct observation *observation, struct taken_snapshot *taken)
{
	struct pagetrail_snapshot *snapshot = &taken->batch.snapshot;
	const struct pagetrail_space *space = observation->space;
	size_t huge_before = taken->batch.huge.n;

	if (!observation->has_ended) {
		const struct pagetrail_space *before = observation->residency.published;

		TRY(residency_publish(&observation->residency, observation->space, &space));
		taken->space_bytes +=
			space == before ? 0 : space->extent_count * sizeof(*space->extents);
	}
	TRY(add_pages(observation, taken));
	TRY(pageset_update(&observation->unknown, SET_DIFFERENCE, &observation->current.accessed));
	observation->touched = pageset_count(&observation->current.accessed);
	observation->touched_huge = taken->batch.huge.n - huge_before;
	snapshot->accessed += observation->touched;
	snapshot->unclearable += pageset_count(&observation->unknown);
	snapshot->blind_ns = MAX(snapshot->blind_ns, observation->blind_ns);
	snapshot->flags |= observation->is_unflushed ? PAGETRAIL_UNFLUSHED : 0;
	snapshot->flags |=
		observation->is_partial && observation->unknown.n ? PAGETRAIL_PARTIAL : 0;
	return processes_add(
		&taken->batch.processes,
		(struct pagetrail_process){ space, observation->touched, observation->resident });
}

/*
 * Processes that ended may never have been there together, so only the largest can add to the
 * total.
 */
static void count_resident(const struct observations *observations, struct taken_snapshot *taken)
{
	struct pagetrail_batch batch = held_batch_view(&taken->batch);
	uint64_t live = 0, largest = 0;

	vec_for_each(each, observations) {
		if (!batch_process(&batch, (*each)->space_id))
			continue;
		live += (*each)->has_ended ? 0 : (*each)->resident;
		largest = MAX(largest, (*each)->resident);
	}
	taken->batch.snapshot.resident = MAX(live, largest);
}

/* The mappings of other recordings' targets are not searched, so any change may have made one. */
static bool may_have_new_aliases(const struct target_set *set,
				 const struct observation *observation)
{
	return set->has_neighbours ? observation->space != observation->listed
				   : has_new_aliases(observation, &set->observations);
}

/* A bit that a round takes from behind another's cursor is missed in the snapshot after, too. */
static uint32_t alias_flag(struct target_set *set)
{
	bool had_unseen = set->had_unseen_aliases, has_unseen = false;

	if (!set->backend->clears_in_others)
		return 0;
	vec_for_each(each, &set->observations)
		has_unseen = has_unseen || (*each)->has_unseen_aliases ||
			     ((*each)->has_news && may_have_new_aliases(set, *each));
	set->had_unseen_aliases = has_unseen;
	return has_unseen || had_unseen ? PAGETRAIL_UNSEEN_ALIASES : 0;
}

static int turn_all(struct target_set *set, const struct pagetrail_batch *listed)
{
	struct observations *observations = &set->observations;
	size_t kept = 0;
	int error = 0;

	vec_for_each(each, observations) {
		struct observation *observation = *each;

		if (observation->has_ended && (listed || !observation->has_news)) {
			observation_free(observation);
			continue;
		}
		observations->v[kept++] = observation;
		if (!error && !observation->has_ended)
			error = observation_turn(
				observation,
				!listed || !batch_process(listed, observation->space_id));
	}
	observations->n = kept;
	set->is_mid_round = false;
	return error;
}

static int compare_spaces(const void *a, const void *b)
{
	return compare_u64((*(struct observation *const *)a)->space_id,
			   (*(struct observation *const *)b)->space_id);
}

int assemble_snapshot(struct target_set *set, struct meter *meter, bool is_last,
		      struct taken_snapshot *taken)
{
	struct observations *observations = &set->observations;
	struct pagetrail_batch listed;

	TRY(census_take(set, is_last));
	if (observations->n)
		qsort(observations->v, observations->n, sizeof(*observations->v), compare_spaces);
	vec_for_each(each, observations) {
		struct observation *observation = *each;
		bool ends = is_last || observation->has_ended;

		if (!ends && !observation_is_due(observation))
			continue;
		meter_settle_bits(meter, observation_take_resets(observation, ends),
				  observation->charged_before_ns +
					  (ends ? observation->charged_ns : 0));
		if (ends)
			TRY(observation_close(observation));
		if (observation->has_news)
			TRY(add_observation(observation, taken));
	}
	vec_for_each(target, &set->targets)
		if ((*target)->backend)
			meter_count_target_cpu(meter, *target);
	count_resident(observations, taken);
	taken->batch.snapshot.flags |= alias_flag(set);
	taken->batch.snapshot.surge = surge_take(set);
	taken->batch.snapshot.sample = set->rule.one_in;
	listed = held_batch_view(&taken->batch);
	return turn_all(set, &listed);
}

int assemble_nothing(struct target_set *set)
{
	alias_flag(set);
	return turn_all(set, NULL);
}

#include "capture/assemble.h"

#include "base/sort.h"
#include "capture/census.h"
#include "capture/new_aliases.h"
#include "capture/surge.h"

static int add_pages(const struct observation *observation, struct capture *capture)
{
	const struct reading *touched = &observation->current;
	uint64_t base = page_key(observation->space_id, 0);

	vec_for_each(word, &touched->accessed)
		TRY(pageset_add_word(&capture->pages, base / 64 + word->index, word->bits));
	vec_for_each(word, &touched->huge) {
		for (uint64_t bits = word->bits; bits; bits &= bits - 1) {
			uint64_t page = (word->index * 64 + __builtin_ctzll(bits)) * TABLE_PAGES;

			if (pageset_count_range(&touched->accessed, page, page + TABLE_PAGES))
				TRY(vec_push(&capture->batch.huge, base + page));
		}
	}
	return 0;
}

static int add_observation(struct observation *observation, struct capture *capture)
{
	struct pagetrail_snapshot *snapshot = &capture->batch.snapshot;
	const struct pagetrail_space *space = observation->space;
	size_t huge_before = capture->batch.huge.n;

	if (!observation->has_ended) {
		const struct pagetrail_space *before = observation->residency.published;

		TRY(residency_publish(&observation->residency, observation->space, &space));
		capture->space_bytes +=
			space == before ? 0 : space->extent_count * sizeof(*space->extents);
	}
	TRY(add_pages(observation, capture));
	TRY(pageset_update(&observation->unknown, SET_DIFFERENCE, &observation->current.accessed));
	observation->touched = pageset_count(&observation->current.accessed);
	observation->touched_huge = capture->batch.huge.n - huge_before;
	snapshot->accessed += observation->touched;
	snapshot->unclearable += pageset_count(&observation->unknown);
	snapshot->blind_ns = MAX(snapshot->blind_ns, observation->blind_ns);
	snapshot->flags |= observation->is_unflushed ? PAGETRAIL_UNFLUSHED : 0;
	snapshot->flags |=
		observation->is_partial && observation->unknown.n ? PAGETRAIL_PARTIAL : 0;
	return processes_add(
		&capture->batch.processes,
		(struct pagetrail_process){ space, observation->touched, observation->resident });
}

/* Processes that ended may never have been there together, so only the largest can add to the
 * total. */
static void count_resident(const struct observations *observations, struct capture *capture)
{
	struct pagetrail_batch batch = held_batch_view(&capture->batch);
	uint64_t live = 0, largest = 0;

	vec_for_each(each, observations) {
		if (!batch_process(&batch, (*each)->space_id))
			continue;
		live += (*each)->has_ended ? 0 : (*each)->resident;
		largest = MAX(largest, (*each)->resident);
	}
	capture->batch.snapshot.resident = MAX(live, largest);
}

/* The mappings of other recordings' targets are not searched, so any change may have made one. */
static bool may_have_new_aliases(const struct roster *roster, const struct observation *observation)
{
	return roster->has_neighbours ? observation->space != observation->listed
				      : has_new_aliases(observation, &roster->observations);
}

/* A bit that a round takes from behind another's cursor is missed in the snapshot after, too. */
static uint32_t alias_flag(struct roster *roster)
{
	bool had_unseen = roster->had_unseen_aliases, has_unseen = false;

	if (!roster->backend->clears_in_others)
		return 0;
	vec_for_each(each, &roster->observations)
		has_unseen = has_unseen || (*each)->has_unseen_aliases ||
			     ((*each)->has_news && may_have_new_aliases(roster, *each));
	roster->had_unseen_aliases = has_unseen;
	return has_unseen || had_unseen ? PAGETRAIL_UNSEEN_ALIASES : 0;
}

static int turn_all(struct roster *roster, const struct pagetrail_batch *listed)
{
	struct observations *observations = &roster->observations;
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
	roster->is_mid_round = false;
	return error;
}

static int compare_spaces(const void *a, const void *b)
{
	return compare_u64((*(struct observation *const *)a)->space_id,
			   (*(struct observation *const *)b)->space_id);
}

int assemble_snapshot(struct roster *roster, struct meter *meter, bool is_last,
		      struct capture *capture)
{
	struct observations *observations = &roster->observations;
	struct pagetrail_batch listed;

	TRY(census_take(roster, is_last));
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
			TRY(add_observation(observation, capture));
	}
	vec_for_each(target, &roster->targets)
		if ((*target)->backend)
			meter_count_target_cpu(meter, *target);
	count_resident(observations, capture);
	capture->batch.snapshot.flags |= alias_flag(roster);
	capture->batch.snapshot.surge = surge_take(roster);
	capture->batch.snapshot.sample = roster->rule.one_in;
	listed = held_batch_view(&capture->batch);
	return turn_all(roster, &listed);
}

int assemble_nothing(struct roster *roster)
{
	alias_flag(roster);
	return turn_all(roster, NULL);
}

#include "trace/idle.h"

#include "base/random.h"
#include "trace/intern.h"

/* A resident anonymous page that no snapshot has touched or brought. */
#define STATE_ORIGINAL STATE_SET

static uint64_t arrival(const struct idle *idle, uint64_t flags)
{
	return state_new(idle->cohorts.is_start ? 0 : idle->cohorts.now, flags);
}

static void change_state(struct idle *idle, uint64_t *state, uint64_t snapshot, uint64_t flags)
{
	cohorts_count(&idle->cohorts, *state, -1);
	*state = state_new(snapshot, flags);
	cohorts_count(&idle->cohorts, *state, 1);
}

static int make_room(struct idle *idle, uint64_t more)
{
	if (idle->private_states.count + more > DISTINCT_PAGES_MAX)
		return fail(E2BIG, "it has over %u pages to keep the ages of; try --sample",
			    DISTINCT_PAGES_MAX);
	return map_reserve(&idle->private_states, idle->private_states.count + more);
}

/* There must be room for one more. */
static uint64_t *private_state(struct idle *idle, uint64_t key)
{
	struct map_entry *entry = map_probe(&idle->private_states, key);

	if (!entry->value)
		map_fill(&idle->private_states, entry, key, STATE_ORIGINAL);
	return &entry->value;
}

int idle_begin_snapshot(struct idle *idle, const struct trace_header *header,
			const struct pagetrail_batch *batch)
{
	if (!idle)
		return 0;
	idle->is_sample = header->sample > 1;
	TRY(make_room(idle, 0));
	return cohorts_begin_snapshot(&idle->cohorts, header, batch);
}

int idle_add(struct idle *idle, uint64_t first_key, uint64_t count, bool is_swapped)
{
	uint64_t state = idle ? arrival(idle, is_swapped ? STATE_AWAY : 0) : STATE_ORIGINAL;

	if (state == STATE_ORIGINAL)
		return 0;
	TRY(make_room(idle, count));
	for (uint64_t i = 0; i < count; i++)
		change_state(idle, private_state(idle, first_key + i), state >> STATE_SHIFT, state);
	return 0;
}

int idle_set_swapped(struct idle *idle, uint64_t first_key, uint64_t count, bool is_swapped)
{
	TRY(idle ? make_room(idle, count) : 0);
	for (uint64_t i = 0; idle && i < count; i++) {
		uint64_t *state = private_state(idle, first_key + i);

		change_state(idle, state, *state >> STATE_SHIFT, is_swapped ? STATE_AWAY : 0);
	}
	return 0;
}

void idle_remove(struct idle *idle, uint64_t first_key, uint64_t count)
{
	for (uint64_t i = 0; idle && idle->private_states.count && i < count; i++) {
		struct map_entry *entry = map_probe(&idle->private_states, first_key + i);

		if (!entry->value)
			continue;
		cohorts_count(&idle->cohorts, entry->value, -1);
		map_remove(&idle->private_states, entry);
	}
}

int idle_add_group(struct idle *idle, uint32_t group, enum pagetrail_kind kind)
{
	if (!idle)
		return 0;
	TRY(vec_extend(&idle->group_states, group + 1));
	idle->group_states.v[group] =
		arrival(idle, STATE_AWAY | (kind == PAGETRAIL_FILE ? STATE_FILE : 0));
	cohorts_count(&idle->cohorts, idle->group_states.v[group], 1);
	return 0;
}

void idle_set_group_resident(struct idle *idle, uint32_t group, bool is_resident)
{
	uint64_t *state = idle ? &idle->group_states.v[group] : NULL;

	if (state)
		change_state(idle, state, *state >> STATE_SHIFT,
			     (*state & STATE_FILE) | (is_resident ? 0 : STATE_AWAY));
}

void idle_remove_group(struct idle *idle, uint32_t group)
{
	if (idle)
		cohorts_count(&idle->cohorts, idle->group_states.v[group], -1);
}

void idle_pass_to_group(struct idle *idle, uint64_t key, uint32_t group)
{
	uint64_t *state = idle ? &idle->group_states.v[group] : NULL;

	if (state && *state >> STATE_SHIFT == idle->cohorts.now)
		change_state(idle, state, map_get(&idle->private_states, key) >> STATE_SHIFT,
			     *state);
}

/* The group is left as new, since a second key that leaves it at the same time has a copy. */
int idle_pass_to_key(struct idle *idle, uint32_t group, uint64_t key)
{
	uint64_t *from, *to;

	if (!idle)
		return 0;
	TRY(make_room(idle, 1));
	from = &idle->group_states.v[group];
	to = private_state(idle, key);
	change_state(idle, to, *from >> STATE_SHIFT, *to);
	change_state(idle, from, arrival(idle, 0) >> STATE_SHIFT, *from);
	return 0;
}

ALWAYS_INLINE int touch_all(struct idle *idle, const uint64_t *keys, size_t count,
			    const uint32_t *groups, bool is_sample)
{
	struct cohorts *cohorts = &idle->cohorts;
	struct map states = idle->private_states;

	for (size_t i = 0; i < count; i++) {
		uint32_t group = groups ? groups[i] & INT32_MAX : 0;
		uint64_t *state = unlikely(group) ? &idle->group_states.v[group - 1]
						  : &map_probe(&states, keys[i])->value;

		if (i + MAP_PREFETCH_DISTANCE < count)
			map_prefetch(&states, keys[i + MAP_PREFETCH_DISTANCE]);
		if (unlikely(!*state)) {
			TRY(make_room(idle, 1));
			state = private_state(idle, keys[i]);
			states = idle->private_states;
		}
		if (is_sample)
			cohorts->part_touches[cohort_of(cohorts, *state)->rank]
					     [mix64(group ? group : keys[i]) % SAMPLE_PARTS]++;
		*state = cohorts_touch(cohorts, *state);
	}
	return 0;
}

int idle_touch(struct idle *idle, const struct pagetrail_batch *batch, const uint32_t *groups)
{
	if (!idle)
		return 0;
	return idle->is_sample ? touch_all(idle, batch->pages, batch->count, groups, true)
			       : touch_all(idle, batch->pages, batch->count, groups, false);
}

void idle_end_snapshot(struct idle *idle, const struct trace_header *header,
		       const struct pagetrail_batch *batch,
		       const uint64_t resident[PAGETRAIL_KINDS])
{
	uint64_t by_kind[2] = { resident[PAGETRAIL_ANONYMOUS] + resident[PAGETRAIL_SHARED_MEMORY],
				resident[PAGETRAIL_FILE] };

	if (idle)
		cohorts_end_snapshot(&idle->cohorts, header, batch, by_kind);
}

/*
 * A recording's count of resident pages shows how many first touches can have been of new ones.
 * The others were idle from the start. An import has only the pages that it has touched.
 */
int idle_follow_touches(struct idle *idle, const struct trace_header *header,
			const struct pagetrail_batch *batch)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	uint64_t resident[PAGETRAIL_KINDS] = { snapshot->resident }, known, new_pages;

	TRY(idle_begin_snapshot(idle, header, batch));
	for (size_t i = 0; i < batch->freed_count; i++)
		idle_remove(idle, batch->freed[i], 1);
	known = idle->private_states.count;
	TRY(idle_touch(idle, batch, NULL));
	new_pages = idle->private_states.count - known;
	if (header->interval_ns)
		new_pages =
			MIN(new_pages, subtract_or_zero(snapshot->resident, idle->was_resident));
	else
		resident[PAGETRAIL_ANONYMOUS] = idle->private_states.count;
	idle->was_resident = snapshot->resident;
	cohorts_take_as_new(&idle->cohorts, new_pages);
	idle_end_snapshot(idle, header, batch, resident);
	return 0;
}

size_t idle_rank_of_key(const struct idle *idle, uint64_t key)
{
	return cohorts_rank(&idle->cohorts, map_get(&idle->private_states, key));
}

size_t idle_rank_of_group(const struct idle *idle, uint32_t group)
{
	return cohorts_rank(&idle->cohorts, idle->group_states.v[group]);
}

void idle_free(struct idle *idle)
{
	cohorts_free(&idle->cohorts);
	map_free(&idle->private_states);
	free(idle->group_states.v);
}

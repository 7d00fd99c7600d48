#include "trace/holdings.h"

#include "base/random.h"
#include "base/sort.h"
#include "trace/codec.h"

/* A made-up name counts its attempts in these bits, which user addresses below 2^48 leave free. */
#define ATTEMPT_SHIFT 36
#define ATTEMPT_MASK (MADE_UP_NAME - (UINT64_C(1) << ATTEMPT_SHIFT))
/* In a holder's extents, `share` numbers the pages of objects too, and `flags` has their kind. */
#define OBJECT_GROUP (UINT64_C(1) << 63)
#define KIND_SHIFT 2
#define GROUPS_MAX (SNAPSHOT_PAGES_MAX / 8)

struct group {
	uint64_t id; /* as in a holder's extents */
	uint64_t name;
	uint32_t holders, resident_holders;
	uint8_t kind;
	bool has_name, is_claimed, is_touched, is_listed_unheld;
	bool is_pinned; /* shared memory stays while it is mapped, with a page-table entry or
			   without */
};

struct holder {
	const struct pagetrail_space *space; /* held */
	struct extent_list extents;
	struct extent_list former; /* before this snapshot, if it changed them */
};

struct holders {
	VEC_MEMBERS(struct holder);
};

/* A key that left a shared anonymous page for a private one. */
struct heir {
	uint64_t key;
	uint32_t group;
};

struct holdings {
	struct holders holders, next_holders; /* in order of space id */
	VEC(struct group) groups;
	struct map group_index; /* id -> index plus one */
	struct u32s spare_groups, unheld_groups;
	VEC(struct heir) heirs;
	struct extent_list segments; /* the ids of all shared memory that is mapped */
	uint64_t gone_count;
	struct map renamed; /* private key -> its name plus one, where that is not the key */
	struct map lent;    /* names in use that their own key no longer holds */
	uint64_t resident[PAGETRAIL_KINDS];
	struct idle *idle; /* NULL unless ages are kept */

	struct u64s names, freed;
	struct u64s passing;	    /* private keys that were touched, but are not held */
	struct u32s touched_groups; /* for each reference: its group's index plus one, or 0 */
	struct pageset set;
	struct pagetrail_snapshot snapshot;
};

uint64_t name_origin(uint64_t name)
{
	return name & MADE_UP_NAME ? name & ~(MADE_UP_NAME | ATTEMPT_MASK) : name;
}

static void map_drop(struct map *map, uint64_t key)
{
	if (map->count && map_get(map, key))
		map_remove(map, map_probe(map, key));
}

/* The key itself, unless that is the name of a page that has moved on. */
static int new_name(struct holdings *holdings, uint64_t key, uint64_t *name)
{
	*name = key;
	for (uint64_t attempt = 0; holdings->lent.count && map_get(&holdings->lent, *name);
	     attempt++)
		*name = attempt << ATTEMPT_SHIFT <= ATTEMPT_MASK
				? (key ^ attempt << ATTEMPT_SHIFT) | MADE_UP_NAME
				: mix64(key + attempt) | MADE_UP_NAME;
	return *name == key ? 0 : map_set(&holdings->lent, *name, 1);
}

/* Makes a private key give up its name. Returns false if it has none, never having been touched. */
static bool take_private_name(struct holdings *holdings, uint64_t key, uint64_t *name)
{
	uint64_t other = holdings->renamed.count ? map_get(&holdings->renamed, key) : 0;

	*name = other ? other - 1 : key;
	map_drop(&holdings->renamed, key);
	return other || !holdings->lent.count || !map_get(&holdings->lent, key);
}

static int free_name(struct holdings *holdings, uint64_t name)
{
	map_drop(&holdings->lent, name);
	return vec_push(&holdings->freed, name);
}

static int free_private(struct holdings *holdings, uint64_t key)
{
	uint64_t name;

	return take_private_name(holdings, key, &name) ? free_name(holdings, name) : 0;
}

static int list_unheld(struct holdings *holdings, uint32_t index)
{
	struct group *group = &holdings->groups.v[index];

	if (group->holders || group->is_listed_unheld)
		return 0;
	group->is_listed_unheld = true;
	return vec_push(&holdings->unheld_groups, index);
}

static void count_holder(struct holdings *holdings, struct group *group, uint64_t flags, int change)
{
	group->holders += change;
	if (flags & PAGETRAIL_SWAPPED)
		return;
	holdings->resident[group->kind] -= group->resident_holders > 0;
	group->resident_holders += change;
	holdings->resident[group->kind] += group->resident_holders > 0;
	idle_set_group_resident(holdings->idle, group - holdings->groups.v,
				group->resident_holders);
}

static int fail_too_many(void)
{
	return fail(E2BIG,
		    "it has over %" PRIu64
		    " shared and file pages at once; try --sample or --per-process",
		    (uint64_t)GROUPS_MAX);
}

/* Returns the group's index. A new one has no holder, unless it is pinned. */
static int find_group(struct holdings *holdings, uint64_t id, uint64_t flags)
{
	uint64_t number = map_get(&holdings->group_index, id);
	struct group *group;

	if (number)
		return (int)number - 1;
	if (holdings->group_index.count == GROUPS_MAX)
		return fail_too_many();
	if (!holdings->spare_groups.n)
		TRY(vec_push(&holdings->groups, (struct group){ 0 }));
	number = holdings->spare_groups.n ? holdings->spare_groups.v[--holdings->spare_groups.n] + 1
					  : holdings->groups.n;
	group = &holdings->groups.v[number - 1];
	*group = (struct group){ .id = id, .kind = flags >> KIND_SHIFT };
	TRY(idle_add_group(holdings->idle, number - 1, group->kind));
	group->is_pinned = extents_find(holdings->segments.v, holdings->segments.n, id);
	if (group->is_pinned)
		count_holder(holdings, group, 0, 1);
	TRY(map_set(&holdings->group_index, id, number));
	return (int)number - 1;
}

static bool is_forked(const struct pagetrail_extent *extent)
{
	return extent->count && extent->share && !(extent->share & OBJECT_GROUP);
}

static bool is_private(const struct pagetrail_extent *extent)
{
	return extent->count && !extent->share;
}

static int leave_group(struct holdings *holdings, uint64_t key, uint64_t offset,
		       const struct extent_pair *change)
{
	int index = find_group(holdings, change->in_a.share + offset, change->in_a.flags);
	struct group *group;

	TRY(index);
	group = &holdings->groups.v[index];
	count_holder(holdings, group, change->in_a.flags, -1);
	if (group->has_name && group->name == key && change->in_a.share != change->in_b.share)
		TRY(map_set(&holdings->lent, key, 1));
	if (is_forked(&change->in_a) && is_private(&change->in_b))
		TRY(vec_push(&holdings->heirs, (struct heir){ key, index }));
	return list_unheld(holdings, index);
}

/* A private page that a fork makes shared is still the same page. */
static int join_group(struct holdings *holdings, uint64_t key, uint64_t offset,
		      const struct extent_pair *change)
{
	int index = find_group(holdings, change->in_b.share + offset, change->in_b.flags);
	struct group *group;

	TRY(index);
	group = &holdings->groups.v[index];
	count_holder(holdings, group, change->in_b.flags, 1);
	if (!is_private(&change->in_a))
		return 0;
	if (is_forked(&change->in_b))
		idle_pass_to_group(holdings->idle, key, index);
	idle_remove(holdings->idle, key, 1);
	if (!is_forked(&change->in_b) || group->has_name)
		return free_private(holdings, key);
	group->has_name = take_private_name(holdings, key, &group->name);
	return 0;
}

static uint64_t resident_private(const struct pagetrail_extent *extent)
{
	return is_private(extent) && !(extent->flags & PAGETRAIL_SWAPPED) ? extent->count : 0;
}

/* A private page that goes is freed later, in case this snapshot touches it. */
static int apply_change(struct holdings *holdings, uint32_t space, const struct extent_pair *change,
			struct pageset *gone)
{
	uint64_t first = page_key(space, change->in_a.first),
		 count = change->end - change->in_a.first;

	holdings->resident[PAGETRAIL_ANONYMOUS] +=
		resident_private(&change->in_b) - resident_private(&change->in_a);
	holdings->gone_count += change->in_b.count ? 0 : count;
	if (change->in_b.share && count > GROUPS_MAX)
		return fail_too_many();
	if (holdings->gone_count > SNAPSHOT_PAGES_MAX)
		return fail(E2BIG, "a snapshot can free at most %" PRIu64 " pages; try --sample",
			    (uint64_t)SNAPSHOT_PAGES_MAX);
	for (uint64_t i = 0; change->in_a.share && i < count; i++)
		TRY(leave_group(holdings, first + i, i, change));
	for (uint64_t i = 0; change->in_b.share && i < count; i++)
		TRY(join_group(holdings, first + i, i, change));
	if (is_private(&change->in_b))
		TRY((is_private(&change->in_a) ? idle_set_swapped : idle_add)(
			holdings->idle, first, count, change->in_b.flags & PAGETRAIL_SWAPPED));
	return is_private(&change->in_a) && !change->in_b.count
		       ? pageset_add_run(gone, first, count)
		       : 0;
}

/* The hash leaves room above it for any offset, and no two objects are likely to come near each
 * other. */
static uint64_t object_group(const struct pagetrail_space *space,
			     const struct pagetrail_mapping *mapping, uint64_t page)
{
	const struct pagetrail_object *object = &space->objects[mapping - space->mappings];

	return (OBJECT_GROUP | mix64(mix64(object->device) + object->inode) >> 2) +
	       mapping->offset / DEFAULT_PAGE_SIZE + (page - mapping->start / DEFAULT_PAGE_SIZE);
}

static struct pagetrail_extent describe(const struct pagetrail_space *space,
					const struct pagetrail_mapping *mapping,
					struct pagetrail_extent extent)
{
	uint64_t kind = mapping && !(extent.flags & PAGETRAIL_COPY)
				? space->objects[mapping - space->mappings].kind
				: PAGETRAIL_ANONYMOUS;

	extent.flags = (extent.flags & PAGETRAIL_SWAPPED) | kind << KIND_SHIFT;
	if (kind != PAGETRAIL_ANONYMOUS)
		extent.share = object_group(space, mapping, extent.first);
	return extent;
}

/* Cuts the space's extents at its mappings, and numbers the pages of objects. */
static int list_extents(const struct pagetrail_space *space, struct extent_list *list)
{
	const struct pagetrail_mapping *mapping = space->mappings,
				       *last = mapping + space->mapping_count;

	for (const struct pagetrail_extent *extent = space->extents;
	     extent < space->extents + space->extent_count; extent++) {
		for (uint64_t first = extent->first, end; first < extent->first + extent->count;
		     first = end) {
			bool is_mapped;

			while (mapping < last && mapping->end / DEFAULT_PAGE_SIZE <= first)
				mapping++;
			is_mapped = mapping < last && mapping->start / DEFAULT_PAGE_SIZE <= first;
			end = extent->first + extent->count;
			if (mapping < last)
				end = MIN(end, (is_mapped ? mapping->end : mapping->start) /
						       DEFAULT_PAGE_SIZE);
			TRY(extents_add(list, describe(space, is_mapped ? mapping : NULL,
						       extent_part(extent, first, end))));
		}
	}
	return 0;
}

/* `space` is NULL if the address space has ended. */
static int update_holder(struct holdings *holdings, struct holder *holder, uint32_t id,
			 const struct pagetrail_space *space, struct pageset *gone)
{
	struct extent_pair change;

	holder->former.n = 0;
	if (holder->space == space)
		return 0;
	SWAP(holder->former, holder->extents);
	space_release(holder->space);
	holder->space = space ? space_hold(space) : NULL;
	if (space)
		TRY(list_extents(space, &holder->extents));
	change = (struct extent_pair){ holder->former.v, holder->extents.v, holder->former.n,
				       holder->extents.n };
	while (extent_pair_next_change(&change))
		TRY(apply_change(holdings, id, &change, gone));
	return 0;
}

static void holder_free(struct holder *holder)
{
	space_release(holder->space);
	free(holder->extents.v);
	free(holder->former.v);
	*holder = (struct holder){ 0 };
}

/* Afterwards there is a holder for each of the batch's processes, in the same order. */
static int follow_processes(struct holdings *holdings, const struct pagetrail_batch *batch,
			    struct pageset *gone)
{
	struct holders *old = &holdings->holders, *new = &holdings->next_holders;

	new->n = 0;
	TRY(vec_extend(new, batch->process_count));
	for (size_t i = 0, j = 0; i < old->n || j < batch->process_count;) {
		uint32_t old_id = i < old->n ? old->v[i].space->id : UINT32_MAX;
		uint32_t id = j < batch->process_count ? batch->processes[j].space->id : UINT32_MAX;

		if (old_id < id) {
			TRY(update_holder(holdings, &old->v[i], old_id, NULL, gone));
			holder_free(&old->v[i++]);
			continue;
		}
		if (old_id == id) {
			SWAP(new->v[j], old->v[i]);
			i++;
		}
		TRY(update_holder(holdings, &new->v[j], id, batch->processes[j].space, gone));
		j++;
	}
	old->n = 0;
	SWAP(*old, *new);
	return 0;
}

static int compare_extents(const void *a, const void *b)
{
	return compare_u64(((const struct pagetrail_extent *)a)->first,
			   ((const struct pagetrail_extent *)b)->first);
}

static int list_segments(const struct pagetrail_batch *batch, struct extent_list *list)
{
	size_t kept = 0;

	for (size_t i = 0; i < batch->process_count; i++) {
		const struct pagetrail_space *space = batch->processes[i].space;

		for (size_t j = 0; space->extent_count && j < space->mapping_count; j++) {
			const struct pagetrail_mapping *mapping = &space->mappings[j];

			if (space->objects[j].kind == PAGETRAIL_SHARED_MEMORY)
				TRY(vec_push(list, (struct pagetrail_extent){
							   object_group(space, mapping,
									mapping->start /
										DEFAULT_PAGE_SIZE),
							   (mapping->end - mapping->start) /
								   DEFAULT_PAGE_SIZE }));
		}
	}
	if (list->n)
		qsort(list->v, list->n, sizeof(*list->v), compare_extents);
	vec_for_each(range, list) {
		struct pagetrail_extent *last = kept ? &list->v[kept - 1] : NULL;

		if (last && range->first <= last->first + last->count)
			last->count = MAX(last->count, range->first + range->count - last->first);
		else
			list->v[kept++] = *range;
	}
	list->n = kept;
	return 0;
}

static int follow_segments(struct holdings *holdings, const struct pagetrail_batch *batch)
{
	struct extent_list list = { 0 };
	int error = list_segments(batch, &list);
	struct extent_pair change = { holdings->segments.v, list.v, holdings->segments.n, list.n };
	bool has_shrunk = false;

	while (!error && extent_pair_next_change(&change))
		has_shrunk |= !change.in_b.count;
	SWAP(holdings->segments, list);
	free(list.v);
	for (uint32_t i = 0; has_shrunk && i < holdings->groups.n; i++) {
		struct group *group = &holdings->groups.v[i];

		if (!group->is_pinned ||
		    extents_find(holdings->segments.v, holdings->segments.n, group->id))
			continue;
		group->is_pinned = false;
		count_holder(holdings, group, 0, -1);
		TRY(list_unheld(holdings, i));
	}
	return error;
}

/* The last holder of a shared page writes to it without a copy. */
static int settle_heirs(struct holdings *holdings)
{
	vec_for_each(heir, &holdings->heirs) {
		struct group *group = &holdings->groups.v[heir->group];

		if (!group->holders)
			TRY(idle_pass_to_key(holdings->idle, heir->group, heir->key));
		if (group->holders || !group->has_name)
			continue;
		group->has_name = false;
		if (group->name == heir->key)
			map_drop(&holdings->lent, heir->key);
		else
			TRY(map_set(&holdings->renamed, heir->key, group->name + 1));
	}
	holdings->heirs.n = 0;
	return 0;
}

/* What a key was when it was touched, which for a page that has gone since is what it was before.
 */
static struct pagetrail_extent look_up(const struct holdings *holdings,
				       const struct pagetrail_batch *batch, uint64_t key,
				       bool *is_held)
{
	const struct pagetrail_process *process = batch_process(batch, PAGETRAIL_SPACE(key));
	const struct holder *holder =
		process ? &holdings->holders.v[process - batch->processes] : NULL;
	struct pagetrail_extent alone = { PAGETRAIL_PAGE(key), 1 };
	const struct pagetrail_extent *extent =
		holder ? extents_find(holder->extents.v, holder->extents.n, alone.first) : NULL;
	const struct pagetrail_mapping *mapping;

	*is_held = extent;
	if (!holder || extent)
		return extent ? *extent : alone;
	extent = extents_find(holder->former.v, holder->former.n, alone.first);
	if (extent)
		return extent_part(extent, alone.first, alone.first + 1);
	mapping = space_find(holder->space, alone.first * DEFAULT_PAGE_SIZE);
	return describe(holder->space, mapping && !mapping_makes_copies(mapping) ? mapping : NULL,
			alone);
}

static int find_touched_groups(struct holdings *holdings, const struct pagetrail_batch *batch)
{
	struct pagetrail_extent extent = { 0 };
	uint64_t first_key = 0;
	bool is_held = true;

	holdings->touched_groups.n = 0;
	TRY(vec_extend(&holdings->touched_groups, batch->count));
	for (size_t i = 0; i < batch->count; i++) {
		uint64_t key = batch->pages[i];
		int index;

		/* A scan order ascends for long stretches, so the last extent usually serves. */
		if (unlikely(key - first_key >= extent.count)) {
			extent = look_up(holdings, batch, key, &is_held);
			first_key = page_key(PAGETRAIL_SPACE(key), extent.first);
		}
		if (likely(!extent.share)) {
			TRY(is_held ? 0 : vec_push(&holdings->passing, key));
			continue;
		}
		TRY(index = find_group(holdings, extent.share + key - first_key, extent.flags));
		TRY(list_unheld(holdings, index));
		holdings->groups.v[index].is_touched = !holdings->groups.v[index].holders;
		/* The top bit says that the key does not hold the page. */
		holdings->touched_groups.v[i] = (index + 1) | (uint32_t)!is_held << 31;
	}
	return 0;
}

/* A page that was touched and then freed can have been idle before that, unless it is new too. */
static int update_ages(struct holdings *holdings, const struct pagetrail_batch *batch,
		       const struct pageset *gone)
{
	struct run_iterator run = { .set = gone };

	if (!holdings->idle)
		return 0;
	vec_for_each(key, &holdings->passing)
		if (!pageset_contains(gone, *key))
			TRY(idle_add(holdings->idle, *key, 1, false));
	TRY(idle_touch(holdings->idle, batch, holdings->touched_groups.v));
	vec_for_each(key, &holdings->passing)
		idle_remove(holdings->idle, *key, 1);
	while (pageset_next_run(&run))
		idle_remove(holdings->idle, run.first, run.count);
	return 0;
}

/* A group that nothing holds is freed before this snapshot, or if it is in it, before the next. */
static int free_unheld_groups(struct holdings *holdings)
{
	size_t kept = 0;

	vec_for_each(index, &holdings->unheld_groups) {
		struct group *group = &holdings->groups.v[*index];

		group->is_listed_unheld = !group->holders && group->is_touched;
		group->is_touched = false;
		if (group->is_listed_unheld)
			holdings->unheld_groups.v[kept++] = *index;
		if (group->holders || group->is_listed_unheld)
			continue;
		if (group->has_name)
			TRY(free_name(holdings, group->name));
		idle_remove_group(holdings->idle, *index);
		map_drop(&holdings->group_index, group->id);
		TRY(vec_push(&holdings->spare_groups, *index));
	}
	holdings->unheld_groups.n = kept;
	return 0;
}

static int free_gone_pages(struct holdings *holdings, struct pageset *gone)
{
	struct run_iterator run = { .set = gone };

	TRY(pageset_from_keys(&holdings->set, holdings->passing.v, holdings->passing.n));
	TRY(pageset_update(gone, SET_DIFFERENCE, &holdings->set));
	while (pageset_next_run(&run))
		for (uint64_t key = run.first; key < run.first + run.count; key++)
			TRY(free_private(holdings, key));
	return 0;
}

/* A process that ended in the interval holds nothing now. The surge has its anonymous pages. */
static void count_ended(struct holdings *holdings, const struct pagetrail_batch *batch)
{
	uint64_t *kinds = holdings->snapshot.resident_by_kind,
		 *resident = &holdings->snapshot.resident;

	memcpy(kinds, holdings->resident, sizeof(holdings->resident));
	*resident = 0;
	for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
		*resident += kinds[kind];
	for (const struct pagetrail_process *process = batch->processes;
	     process < batch->processes + batch->process_count; process++) {
		uint64_t first = page_key(process->space->id, 0), anonymous;

		if (process->space->extent_count)
			continue;
		anonymous = pageset_count_range(&holdings->set, first,
						first + PAGETRAIL_PAGE(UINT64_MAX));
		kinds[PAGETRAIL_FILE] =
			MAX(kinds[PAGETRAIL_FILE],
			    subtract_or_zero(process->accessed,
					     anonymous + kinds[PAGETRAIL_SHARED_MEMORY]));
		*resident = MAX(*resident, process->resident);
	}
}

static int name_private(struct holdings *holdings, uint64_t key, uint64_t *name)
{
	uint64_t other = map_get(&holdings->renamed, key);

	*name = other - 1;
	if (other)
		return 0;
	TRY(new_name(holdings, key, name));
	return *name == key ? 0 : map_set(&holdings->renamed, key, *name + 1);
}

static struct group *group_of(const struct holdings *holdings, size_t reference)
{
	uint32_t mark = holdings->touched_groups.v[reference];

	return mark ? &holdings->groups.v[(mark & INT32_MAX) - 1] : NULL;
}

/* The least key names a group, so that the name is the same in any scan order. */
static int name_new_groups(struct holdings *holdings, const struct pagetrail_batch *batch)
{
	bool has_new = false;

	for (size_t i = 0; i < batch->count; i++) {
		struct group *group = group_of(holdings, i);

		if (group && !group->has_name) {
			group->name = group->is_claimed ? MIN(group->name, batch->pages[i])
							: batch->pages[i];
			has_new = group->is_claimed = true;
		}
	}
	for (size_t i = 0; has_new && i < batch->count; i++) {
		struct group *group = group_of(holdings, i);

		if (!group || !group->is_claimed || group->name != batch->pages[i])
			continue;
		group->is_claimed = false;
		group->has_name = true;
		TRY(new_name(holdings, batch->pages[i], &group->name));
		if (holdings->touched_groups.v[i] >> 31)
			TRY(map_set(&holdings->lent, group->name, 1));
	}
	return 0;
}

/* Where every page is named by its own key, as in most single processes, the batch stays as it is.
 */
static int name_references(struct holdings *holdings, const struct trace_header *header,
			   struct pagetrail_batch *batch)
{
	bool has_other_names = holdings->lent.count || holdings->renamed.count, is_changed = false;
	struct u64s *names = &holdings->names;

	names->n = 0;
	TRY(vec_append(names, batch->pages, batch->count));
	for (size_t i = 0; i < batch->count; i++) {
		if (unlikely(holdings->touched_groups.v[i]))
			names->v[i] = group_of(holdings, i)->name;
		else if (unlikely(has_other_names))
			TRY(name_private(holdings, batch->pages[i], &names->v[i]));
		is_changed |= names->v[i] != batch->pages[i];
	}
	if (!is_changed)
		return 0;
	TRY(pageset_from_keys(&holdings->set, names->v, names->n));
	TRY(order_scan(header->order == ORDER_EXPLICIT ? ORDER_STRIDE : header->order, header->seed,
		       batch->snapshot->index, &holdings->set, names));
	holdings->snapshot.accessed =
		subtract_or_zero(holdings->snapshot.accessed, batch->count - names->n);
	batch->span = MAX(subtract_or_zero(batch->span, batch->count - names->n), names->n);
	batch->pages = names->v;
	batch->count = names->n;
	batch->writes = NULL;
	return 0;
}

static int count_once(struct holdings *holdings, const struct trace_header *header,
		      struct pagetrail_batch *batch, struct pageset *gone)
{
	holdings->freed.n = 0;
	vec_for_each(key, &holdings->passing)
		TRY(free_private(holdings, *key));
	holdings->passing.n = 0;
	holdings->gone_count = 0;
	TRY(idle_begin_snapshot(holdings->idle, header, batch));
	TRY(follow_segments(holdings, batch));
	TRY(follow_processes(holdings, batch, gone));
	TRY(settle_heirs(holdings));
	TRY(find_touched_groups(holdings, batch));
	TRY(update_ages(holdings, batch, gone));
	TRY(free_unheld_groups(holdings));
	TRY(free_gone_pages(holdings, gone));
	idle_end_snapshot(holdings->idle, header, batch, holdings->resident);
	count_ended(holdings, batch);
	TRY(name_new_groups(holdings, batch));
	TRY(name_references(holdings, header, batch));
	return sort_unique_u64(holdings->freed.v, &holdings->freed.n);
}

int holdings_count_once(struct holdings *holdings, const struct trace_header *header,
			struct pagetrail_batch *batch)
{
	struct pagetrail_snapshot *snapshot = &holdings->snapshot;
	struct pageset gone = { 0 };
	int error;

	*snapshot = *batch->snapshot;
	error = count_once(holdings, header, batch, &gone);
	free(gone.v);
	batch->snapshot = snapshot;
	batch->freed = holdings->freed.v;
	batch->freed_count = holdings->freed.n;
	return error;
}

void holdings_keep_ages(struct holdings *holdings, struct idle *idle)
{
	holdings->idle = idle;
}

int holdings_list_idle(const struct holdings *holdings, size_t index, struct extent_list *runs)
{
	const struct holder *holder = &holdings->holders.v[index];
	const struct idle *idle = holdings->idle;

	runs->n = 0;
	vec_for_each(extent, &holder->extents) {
		for (uint64_t i = 0; !(extent->flags & PAGETRAIL_SWAPPED) && i < extent->count;
		     i++) {
			uint64_t page = extent->first + i;
			size_t rank =
				extent->share
					? idle_rank_of_group(idle, map_get(&holdings->group_index,
									   extent->share + i) -
									   1)
					: idle_rank_of_key(idle, page_key(holder->space->id, page));

			if (rank == idle->cohorts.age_count)
				TRY(extents_add(runs, (struct pagetrail_extent){ page, 1 }));
		}
	}
	return 0;
}

struct trace_header holdings_header(const struct trace_header *header)
{
	struct trace_header named = *header;

	named.counts_once = true;
	return named;
}

int holdings_new(struct holdings **holdings)
{
	*holdings = calloc(1, sizeof(**holdings));
	return *holdings ? 0 : fail_memory();
}

void holdings_free(struct holdings *holdings)
{
	if (!holdings)
		return;
	vec_for_each(holder, &holdings->holders)
		holder_free(holder);
	vec_for_each(holder, &holdings->next_holders)
		holder_free(holder);
	free(holdings->holders.v);
	free(holdings->next_holders.v);
	free(holdings->groups.v);
	free(holdings->spare_groups.v);
	free(holdings->unheld_groups.v);
	free(holdings->heirs.v);
	free(holdings->segments.v);
	free(holdings->names.v);
	free(holdings->freed.v);
	free(holdings->passing.v);
	free(holdings->touched_groups.v);
	free(holdings->set.v);
	map_free(&holdings->group_index);
	map_free(&holdings->renamed);
	map_free(&holdings->lent);
	free(holdings);
}

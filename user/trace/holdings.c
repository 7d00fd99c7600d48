#include "trace/holdings.h"

#include "base/sort.h"
#include "trace/page_groups.h"
#include "trace/page_ids.h"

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

/* Set in an entry of touched_groups if the key does not hold the page. */
#define NOT_HELD (UINT32_C(1) << 31)

struct holdings {
	struct holders holders, next_holders; /* in order of space id */
	struct page_groups groups;
	struct page_names names;
	VEC(struct heir) heirs;
	uint64_t gone_count;	   /* pages that this snapshot's changes have removed */
	uint64_t private_resident; /* pages; the groups count the rest */
	struct idle *idle;	   /* NULL unless ages are kept */

	/* The snapshot that is being rewritten. */
	struct u64s named;	    /* its references */
	struct u64s passing;	    /* private keys that were touched, but are not held */
	struct u32s touched_groups; /* for each reference: its group's index plus one, or 0 */
	struct pageset set;
	struct pagetrail_snapshot snapshot;
};

static bool is_forked(const struct pagetrail_extent *extent)
{
	return extent->count && extent->share && !(extent->share & OBJECT_PAGE);
}

static bool is_private(const struct pagetrail_extent *extent)
{
	return extent->count && !extent->share;
}

static int leave_group(struct holdings *holdings, uint64_t key, uint64_t offset,
		       const struct extent_pair *change)
{
	int index = groups_find(&holdings->groups, change->in_a.share + offset, change->in_a.flags);
	struct group *group;

	TRY(index);
	group = &holdings->groups.v[index];
	groups_count_holder(&holdings->groups, group, change->in_a.flags, -1);
	if (group->has_name && group->name == key && change->in_a.share != change->in_b.share)
		TRY(names_lend(&holdings->names, key));
	if (is_forked(&change->in_a) && is_private(&change->in_b))
		TRY(vec_push(&holdings->heirs, (struct heir){ key, index }));
	return groups_list_unheld(&holdings->groups, index);
}

/* A private page that a fork makes shared is still the same page. */
static int join_group(struct holdings *holdings, uint64_t key, uint64_t offset,
		      const struct extent_pair *change)
{
	int index = groups_find(&holdings->groups, change->in_b.share + offset, change->in_b.flags);
	struct group *group;

	TRY(index);
	group = &holdings->groups.v[index];
	groups_count_holder(&holdings->groups, group, change->in_b.flags, 1);
	if (!is_private(&change->in_a))
		return 0;
	if (is_forked(&change->in_b))
		idle_pass_to_group(holdings->idle, key, index);
	idle_remove(holdings->idle, key, 1);
	if (!is_forked(&change->in_b) || group->has_name)
		return names_free_private(&holdings->names, key);
	group->has_name = names_take_private(&holdings->names, key, &group->name);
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

	holdings->private_resident +=
		resident_private(&change->in_b) - resident_private(&change->in_a);
	holdings->gone_count += change->in_b.count ? 0 : count;
	if (change->in_b.share && count > GROUPS_MAX)
		return fail_too_many_groups();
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
		TRY(ids_list_extents(space, &holder->extents));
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
		TRY(names_give_to_key(&holdings->names, group->name, heir->key));
	}
	holdings->heirs.n = 0;
	return 0;
}

/* What a key was when it was touched. For a page that has gone since, it is what it last was. */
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
	return ids_describe(holder->space,
			    mapping && !mapping_makes_copies(mapping) ? mapping : NULL, alone);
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
		TRY(index = groups_find(&holdings->groups, extent.share + key - first_key,
					extent.flags));
		TRY(groups_list_unheld(&holdings->groups, index));
		holdings->groups.v[index].is_touched = !holdings->groups.v[index].holders;
		holdings->touched_groups.v[i] = (index + 1) | (is_held ? 0 : NOT_HELD);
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

static int free_gone_pages(struct holdings *holdings, struct pageset *gone)
{
	struct run_iterator run = { .set = gone };

	TRY(pageset_from_keys(&holdings->set, holdings->passing.v, holdings->passing.n));
	TRY(pageset_update(gone, SET_DIFFERENCE, &holdings->set));
	while (pageset_next_run(&run))
		for (uint64_t key = run.first; key < run.first + run.count; key++)
			TRY(names_free_private(&holdings->names, key));
	return 0;
}

static void count_resident(struct holdings *holdings)
{
	uint64_t *kinds = holdings->snapshot.resident_by_kind;

	memcpy(kinds, holdings->groups.resident, sizeof(holdings->groups.resident));
	kinds[PAGETRAIL_ANONYMOUS] += holdings->private_resident;
}

/* A process that ended in the interval holds nothing now. The surge has its anonymous pages. */
static void count_ended(struct holdings *holdings, const struct pagetrail_batch *batch)
{
	uint64_t *kinds = holdings->snapshot.resident_by_kind,
		 *resident = &holdings->snapshot.resident;

	*resident = 0;
	for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
		*resident += kinds[kind];
	for (size_t i = 0; i < batch->process_count; i++) {
		const struct pagetrail_process *process = &batch->processes[i];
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

static struct group *group_of(const struct holdings *holdings, size_t reference)
{
	uint32_t mark = holdings->touched_groups.v[reference];

	return mark ? &holdings->groups.v[(mark & ~NOT_HELD) - 1] : NULL;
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
		TRY(names_new(&holdings->names, batch->pages[i], &group->name));
		if (holdings->touched_groups.v[i] & NOT_HELD)
			TRY(names_lend(&holdings->names, group->name));
	}
	return 0;
}

/* If every page is named by its own key, as in most single processes, the batch is unchanged. */
static int name_references(struct holdings *holdings, const struct trace_header *header,
			   struct pagetrail_batch *batch)
{
	bool has_other_names = names_differ_from_keys(&holdings->names), is_changed = false;
	struct u64s *names = &holdings->named;

	names->n = 0;
	TRY(vec_append(names, batch->pages, batch->count));
	for (size_t i = 0; i < batch->count; i++) {
		if (unlikely(holdings->touched_groups.v[i]))
			names->v[i] = group_of(holdings, i)->name;
		else if (unlikely(has_other_names))
			TRY(names_find_private(&holdings->names, batch->pages[i], &names->v[i]));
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
	holdings->names.freed.n = 0;
	vec_for_each(key, &holdings->passing)
		TRY(names_free_private(&holdings->names, *key));
	holdings->passing.n = 0;
	holdings->gone_count = 0;
	TRY(idle_begin_snapshot(holdings->idle, header, batch));
	TRY(groups_follow_shared_memory(&holdings->groups, batch));
	TRY(follow_processes(holdings, batch, gone));
	TRY(settle_heirs(holdings));
	TRY(find_touched_groups(holdings, batch));
	TRY(update_ages(holdings, batch, gone));
	TRY(groups_free_unheld(&holdings->groups, &holdings->names));
	TRY(free_gone_pages(holdings, gone));
	count_resident(holdings);
	idle_end_snapshot(holdings->idle, header, batch, holdings->snapshot.resident_by_kind);
	count_ended(holdings, batch);
	TRY(name_new_groups(holdings, batch));
	TRY(name_references(holdings, header, batch));
	return sort_unique_u64(holdings->names.freed.v, &holdings->names.freed.n);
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
	batch->freed = holdings->names.freed.v;
	batch->freed_count = holdings->names.freed.n;
	return error;
}

void holdings_keep_ages(struct holdings *holdings, struct idle *idle)
{
	holdings->idle = holdings->groups.idle = idle;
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
			uint64_t group =
				extent->share ? map_get(&holdings->groups.index, extent->share + i)
					      : 0;
			size_t rank =
				extent->share
					? idle_rank_of_group(idle, group - 1)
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
	if (!*holdings)
		return fail_memory();
	/* A recorder of many cgroups has one for each. */
	(*holdings)->groups.index.is_compact = true;
	return 0;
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
	groups_free(&holdings->groups);
	names_free(&holdings->names);
	free(holdings->heirs.v);
	free(holdings->named.v);
	free(holdings->passing.v);
	free(holdings->touched_groups.v);
	free(holdings->set.v);
	free(holdings);
}

#include "capture/observation.h"

static void replace_space(const struct pagetrail_space **held, const struct pagetrail_space *space)
{
	space_hold(space);
	space_release(*held);
	*held = space;
}

static bool has_pages_waiting(const struct observation *observation, uint64_t start, uint64_t end)
{
	return pageset_count_range(&observation->current.accessed, start >> PAGE_SHIFT,
				   end >> PAGE_SHIFT) ||
	       pageset_count_range(&observation->next.accessed, start >> PAGE_SHIFT,
				   end >> PAGE_SHIFT);
}

/* Adds the parts of older mappings in [start, end) that have pages waiting. */
static int add_ended(const struct observation *observation, size_t *next, uint64_t start,
		     uint64_t end, struct mappings *list)
{
	const struct pagetrail_space *old = observation->space;

	while (*next < old->mapping_count && old->mappings[*next].end <= start)
		++*next;
	for (size_t i = *next; i < old->mapping_count && old->mappings[i].start < end; i++) {
		struct pagetrail_mapping part = old->mappings[i];

		part.start = MAX(part.start, start);
		part.end = MIN(part.end, end);
		part.offset += old->objects[i].inode ? part.start - old->mappings[i].start : 0;
		if (part.start < part.end && has_pages_waiting(observation, part.start, part.end))
			TRY(mappings_add(list, part, old->objects[i]));
	}
	return 0;
}

static int merge_mappings(const struct observation *observation, struct mappings *list)
{
	const struct pagetrail_space *latest = observation->latest;
	uint64_t covered = 0;
	size_t next = 0;

	for (size_t i = 0; i < latest->mapping_count; i++) {
		TRY(add_ended(observation, &next, covered, latest->mappings[i].start, list));
		TRY(mappings_add(list, latest->mappings[i], latest->objects[i]));
		covered = latest->mappings[i].end;
	}
	return add_ended(observation, &next, covered, UINT64_MAX, list);
}

static int rebuild_space(struct observation *observation)
{
	struct pagetrail_space model = *observation->latest;
	const struct pagetrail_space *merged = NULL;
	struct mappings list = { 0 };
	int error = observation->space ? merge_mappings(observation, &list) : 0;

	mappings_lend(&list, &model);
	if (!error && list.n > observation->latest->mapping_count)
		error = space_new(&model, &merged);
	if (!error)
		replace_space(&observation->space, merged ? merged : observation->latest);
	space_release(merged);
	mappings_free(&list);
	return error;
}

static int follow_mappings(struct observation *observation, const struct maps *maps)
{
	if (observation->latest == maps->space)
		return 0;
	replace_space(&observation->latest, maps->space);
	return rebuild_space(observation);
}

int observation_mark_stale(struct observation *observation, const struct maps *maps,
			   const struct reading *reading)
{
	TRY(follow_mappings(observation, maps));
	replace_space(&observation->settled, maps->space);
	replace_space(&observation->listed, maps->space);
	observation->is_baseline = observation->is_partial = true;
	observation->resident = observation->previous_resident = reading->resident_pages;
	return pageset_copy(observation->cursor ? &observation->left_set : &observation->stale,
			    &reading->accessed);
}

/* unknown gains the pages that are in both. */
static int add_unknown(struct observation *observation, const struct pageset *pages,
		       const struct pageset *stale)
{
	struct pageset both = { 0 };
	int error = pageset_copy(&both, pages);

	if (!error)
		error = pageset_update(&both, SET_INTERSECTION, stale);
	if (!error)
		error = pageset_update(&observation->unknown, SET_UNION, &both);
	free(both.v);
	return error;
}

/* An ordinary page where a special one was, as after a write to the zero page, has a new bit. */
static int forget_replaced(struct pageset *stale, struct pageset *special,
			   const struct reading *reading)
{
	struct pageset replaced = { 0 };
	int error = pageset_copy(&replaced, special);

	if (!error)
		error = pageset_update(&replaced, SET_INTERSECTION, &reading->accessed);
	if (!error)
		error = pageset_update(&replaced, SET_DIFFERENCE, &reading->special);
	if (!error)
		error = pageset_update(stale, SET_DIFFERENCE, &replaced);
	if (!error)
		error = pageset_update(special, SET_DIFFERENCE, &replaced);
	free(replaced.v);
	return error;
}

/*
 * A special page where an ordinary one was may have come without a touch: when a huge page is
 * split, its empty parts become the zero page, with the bit set.
 */
static int doubt_replaced(const struct observation *observation, struct pageset *stale,
			  struct pageset *special, const struct reading *reading)
{
	struct pageset replaced = { 0 };
	int error = pageset_copy(&replaced, &reading->special);

	if (!error)
		error = pageset_update(&replaced, SET_INTERSECTION,
				       &observation->residency.resident);
	if (!error)
		error = pageset_update(stale, SET_UNION, &replaced);
	if (!error)
		error = pageset_update(special, SET_UNION, &replaced);
	free(replaced.v);
	return error;
}

static int follow_special_pages(struct observation *observation, const struct reading *reading)
{
	if (!reading->special.n && !observation->stale_special.n && !observation->left_special.n)
		return 0;
	TRY(forget_replaced(&observation->stale, &observation->stale_special, reading));
	TRY(forget_replaced(&observation->left_set, &observation->left_special, reading));
	TRY(doubt_replaced(observation, &observation->stale, &observation->stale_special, reading));
	return doubt_replaced(observation, &observation->left_set, &observation->left_special,
			      reading);
}

static int add_pages(struct reading *to, struct pageset *pages, const struct pageset *stale,
		     const struct pageset *huge)
{
	TRY(pageset_update(pages, SET_DIFFERENCE, stale));
	TRY(pageset_update(&to->accessed, SET_UNION, pages));
	return pages->n ? pageset_update(&to->huge, SET_UNION, huge) : 0;
}

static void end_harvest(struct observation *observation, const struct slice *slice)
{
	observation->resident = observation->resident_so_far;
	observation->whole_pages = observation->whole_pages_so_far;
	SWAP(observation->residency.seen, observation->residency.coming);
	observation->residency.coming.n = 0;
	observation->was_harvested = observation->residency.is_seen = true;
	observation->is_partial &= slice->avoids_whole;
	observation->next_is_unflushed = slice->is_unflushed;
	replace_space(&observation->settled, observation->latest);
}

int observation_add_slice(struct observation *observation, const struct maps *maps,
			  struct slice *slice)
{
	struct reading *found = &slice->found;

	TRY(follow_mappings(observation, maps));
	observation->cleared_bits += slice->effort.bits;
	observation->cleared_file_bits += slice->effort.file_bits;
	observation->cleared_sampled_bits +=
		subtract_or_zero(count_bits(&found->accessed, &found->huge),
				 count_bits(&slice->left_set, &found->huge));
	TRY(follow_special_pages(observation, found));
	TRY(add_unknown(observation, observation->is_baseline ? &slice->left_set : &found->accessed,
			&observation->stale));
	TRY(pageset_update(&observation->left_special, SET_UNION, &found->special));
	TRY(pageset_update(&observation->left_set, SET_UNION, &slice->left_set));
	TRY(add_pages(&observation->current, &found->accessed, &observation->stale, &found->huge));
	TRY(pageset_add_range(&observation->residency.coming, slice->resident, slice->scope.first,
			      slice->next));
	if (slice->took_all)
		TRY(observation_close(observation));
	observation->cursor = slice->next;
	observation->took_files |= slice->took_files;
	observation->has_news |= !observation->is_baseline;
	observation->resident_so_far += found->resident_pages;
	observation->resident = MAX(observation->resident, observation->resident_so_far);
	observation->whole_pages_so_far += slice->whole_pages;
	observation->blind_ns = MAX(observation->blind_ns, slice->blind_ns);
	observation->has_unseen_aliases |= slice->has_unseen_aliases;
	if (slice->next == PAGES_END)
		end_harvest(observation, slice);
	return 0;
}

/* Moves the pages behind the cursor out of `pages`. */
static int split_at_cursor(const struct observation *observation, const struct maps *maps,
			   struct pageset *pages, struct pageset *behind)
{
	struct pageset kinds[REGION_KINDS] = { 0 };
	int error = pageset_add_range(behind, pages, 0, observation->cursor);

	if (!error && observation->took_files && observation->cursor < PAGES_END)
		error = maps_classify(maps, pages, kinds);
	if (!error)
		error = pageset_update(behind, SET_UNION, &kinds[REGION_FILE]);
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(kinds[i].v);
	return error < 0 ? error : pageset_update(pages, SET_DIFFERENCE, behind);
}

static int sort_look(struct observation *observation, const struct maps *maps,
		     struct reading *reading, struct pageset *behind, bool is_last)
{
	TRY(follow_special_pages(observation, reading));
	TRY(split_at_cursor(observation, maps, &reading->accessed, behind));
	if (is_last) {
		observation->unknown.n = 0;
		TRY(add_unknown(observation, &reading->accessed, &observation->stale));
		TRY(add_unknown(observation, behind, &observation->left_set));
	}
	TRY(add_pages(&observation->current, &reading->accessed, &observation->stale,
		      &reading->huge));
	return add_pages(&observation->next, behind, &observation->left_set, &reading->huge);
}

int observation_add_look(struct observation *observation, const struct maps *maps,
			 struct reading *reading, enum look_kind kind)
{
	struct pageset behind = { 0 };
	int error;

	TRY(follow_mappings(observation, maps));
	error = sort_look(observation, maps, reading, &behind, kind == LOOK_LAST);
	free(behind.v);
	if (kind == LOOK_LAST) {
		SWAP(observation->residency.seen, reading->resident);
		observation->residency.is_seen = true;
	}
	if (kind >= LOOK_ALL)
		observation->resident = reading->resident_pages;
	if (observation->is_baseline && kind != LOOK_LAST && !observation->current.accessed.n &&
	    !observation->next.accessed.n)
		return error;
	observation->has_news |= kind != LOOK_PEEK;
	observation->next_has_news |= kind != LOOK_PEEK && observation->cursor;
	return error;
}

static int keep_sampled(struct pageset *set, const struct pagetrail_space *space,
			struct sample_rule rule, const struct pageset *sample)
{
	size_t kept = 0;

	if (sample)
		return pageset_update(set, SET_INTERSECTION, sample);
	vec_for_each(word, set) {
		for (uint64_t bits = word->bits; bits; bits &= bits - 1)
			if (!sample_contains(rule, space, word->index * 64 + __builtin_ctzll(bits)))
				word->bits ^= bits & -bits;
		if (word->bits)
			set->v[kept++] = *word;
	}
	set->n = kept;
	return 0;
}

int observation_thin(struct observation *observation, struct sample_rule rule, uint64_t factor,
		     const struct pageset *pages)
{
	struct pageset *sets[] = { &observation->current.accessed,
				   &observation->next.accessed,
				   &observation->stale,
				   &observation->left_set,
				   &observation->unknown,
				   &observation->residency.coming,
				   &observation->residency.seen,
				   &observation->residency.resident,
				   &observation->residency.swapped };
	uint64_t *counts[] = { &observation->resident,
			       &observation->resident_so_far,
			       &observation->previous_resident,
			       &observation->whole_pages,
			       &observation->whole_pages_so_far,
			       &observation->touched,
			       &observation->cleared_sampled_bits };

	/* The list has no pages of mappings that have ended. */
	if (observation->space != observation->latest)
		pages = NULL;
	for (size_t i = 0; i < ARRAY_SIZE(sets); i++)
		TRY(keep_sampled(sets[i], observation->space, rule, pages));
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
		*counts[i] = (*counts[i] + factor / 2) / factor;
	observation->bits_per_sampled *= (double)factor;
	observation->residency.has_changed = observation->residency.was_thinned = true;
	return 0;
}

static double bits_in(const struct reading *reading)
{
	return (double)count_bits(&reading->accessed, &reading->huge);
}

/* A baseline clears file pages that may have been idle for days, and few of those are set again. */
static double bits_per_sampled_now(const struct observation *observation)
{
	double sampled = (double)observation->cleared_sampled_bits;
	double cleared = (double)observation->cleared_bits;

	if (sampled <= 0)
		return observation->bits_per_sampled;
	if (observation->is_baseline)
		cleared = MAX(cleared - (double)observation->cleared_file_bits,
			      MIN(cleared, sampled));
	return cleared / sampled;
}

/*
 * A page that is new since the last round got its bit from its page fault, at no
 * cost. A whole clear takes the bits of unsampled pages too, which are set again
 * as often as those that we see.
 */
double observation_resets(const struct observation *observation)
{
	double pages = (double)pageset_count(&observation->current.accessed);
	double grown =
		(double)subtract_or_zero(observation->resident, observation->previous_resident);
	double resets = bits_in(&observation->current) * (1 - MIN(ratio(grown, pages), 1)) *
			observation->bits_per_sampled;

	return MIN(resets, observation->armed_bits);
}

double observation_take_resets(struct observation *observation, bool is_last)
{
	double resets = observation_resets(observation);

	observation->armed_bits -= resets;
	if (is_last)
		resets += MIN(bits_in(&observation->next) * bits_per_sampled_now(observation),
			      observation->armed_bits + (double)observation->cleared_bits);
	return resets;
}

int observation_close(struct observation *observation)
{
	observation->is_unflushed |= observation->next_is_unflushed && observation->next.accessed.n;
	TRY(reading_merge(&observation->current, &observation->next));
	reading_clear(&observation->next);
	return 0;
}

int observation_turn(struct observation *observation, bool keeps_pages)
{
	if (keeps_pages)
		TRY(reading_merge(&observation->next, &observation->current));
	else
		replace_space(&observation->listed, observation->space);
	SWAP(observation->current, observation->next);
	reading_clear(&observation->next);
	SWAP(observation->stale, observation->left_set);
	SWAP(observation->stale_special, observation->left_special);
	observation->left_set.n = observation->left_special.n = observation->unknown.n = 0;
	observation->bits_per_sampled = bits_per_sampled_now(observation);
	observation->is_baseline &= !observation->was_harvested;
	if (observation->was_harvested)
		observation->previous_resident = observation->resident;
	observation->has_news =
		observation->next_has_news || (keeps_pages && observation->has_news);
	observation->is_unflushed = observation->next_is_unflushed;
	observation->gave_up_whole = observation->has_unseen_aliases = false;
	observation->cleared_file_bits = 0;
	observation->took_files = observation->was_harvested = observation->next_has_news = false;
	observation->armed_bits += (double)observation->cleared_bits;
	observation->charged_before_ns = observation->charged_ns;
	observation->charged_ns = 0;
	observation->cursor = observation->blind_ns = observation->resident_so_far = 0;
	observation->cleared_bits = observation->cleared_sampled_bits =
		observation->whole_pages_so_far = 0;
	return observation->space == observation->latest ? 0 : rebuild_space(observation);
}

void observation_free(struct observation *observation)
{
	if (!observation)
		return;
	space_release(observation->space);
	space_release(observation->latest);
	space_release(observation->settled);
	space_release(observation->listed);
	residency_free(&observation->residency);
	reading_free(&observation->current);
	reading_free(&observation->next);
	free(observation->stale.v);
	free(observation->left_set.v);
	free(observation->stale_special.v);
	free(observation->left_special.v);
	free(observation->unknown.v);
	free(observation);
}

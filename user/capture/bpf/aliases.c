/*
 * Idle-page tracking clears a whole folio, in every process that maps it. So the other entries
 * that lead to it are read first, and those that are set are saved for their own harvest.
 */
#include "capture/bpf/harvest.h"

static bool is_same_object(const struct pagetrail_object *a, const struct pagetrail_object *b)
{
	return a->inode == b->inode && a->device == b->device;
}

/*
 * Adds the addresses at which `to` maps the same parts of the object as `pages` of `from`. A large
 * folio can reach up to `margin` pages past either end of that.
 */
static int translate(const struct pagetrail_mapping *from, const struct pageset *pages,
		     uint64_t margin, const struct pagetrail_mapping *to, struct u64s *keys)
{
	uint64_t first = subtract_or_zero(from->start >> PAGE_SHIFT, margin),
		 end = (from->end >> PAGE_SHIFT) + margin;
	uint64_t to_first = to->start >> PAGE_SHIFT, to_count = (to->end - to->start) >> PAGE_SHIFT;
	uint64_t shift = (from->offset >> PAGE_SHIFT) - (to->offset >> PAGE_SHIFT) -
			 (from->start >> PAGE_SHIFT);

	for (size_t i = pageset_find(pages, first); i < pages->n && pages->v[i].index * 64 < end;
	     i++) {
		uint64_t index = pages->v[i].index;

		for (uint64_t bits = pages->v[i].bits & pageword_mask(index, first, end); bits;
		     bits &= bits - 1) {
			/* One that lies before `to` wraps around, and so is out of it too. */
			uint64_t place = index * 64 + __builtin_ctzll(bits) + shift;

			if (place < to_count)
				TRY(vec_push(keys, to_first + place));
		}
	}
	return 0;
}

/* After a fork, anonymous pages are at the same addresses. Objects can be anywhere. */
static int list_aliases(const struct target *target, const struct pageset *pages, uint64_t margin,
			const struct target *other, struct u64s *keys)
{
	const struct pagetrail_space *from = target->maps.space, *to = other->maps.space;

	keys->n = 0;
	if (target_is_related(target, other))
		TRY(pageset_to_keys(pages, keys));
	for (size_t i = 0; i < from->mapping_count; i++) {
		const struct pagetrail_mapping *mapping = &from->mappings[i];

		if (!from->objects[i].inode ||
		    !pageset_count_range(pages, mapping->start >> PAGE_SHIFT,
					 mapping->end >> PAGE_SHIFT))
			continue;
		for (size_t j = 0; j < to->mapping_count; j++)
			if (is_same_object(&from->objects[i], &to->objects[j]))
				TRY(translate(mapping, pages, margin, &to->mappings[j], keys));
	}
	return 0;
}

static int save_entries(const struct page_entries *entries, const struct pageset *frames,
			struct session *session)
{
	struct reading taken = { 0 };
	int error = 0;

	vec_for_each(entry, entries)
		if (!error && pageset_contains(frames, entry->frame))
			error = entry->is_huge
					? reading_add_huge(&taken, entry->page, TABLE_PAGES, NULL)
					: pageset_add(&taken.accessed, entry->page);
	session->needs_flush |= taken.accessed.n > 0;
	if (!error)
		error = reading_merge(&session->taken, &taken);
	reading_free(&taken);
	return error;
}

struct search {
	const struct pageset *pages, *frames;
	uint64_t margin;
	struct u64s keys;
	struct pageset aliases;
	struct page_entries entries;
	bool found_any;
};

static int save_in(struct job *job, struct search *search, const struct target *other)
{
	int error;

	TRY(list_aliases(job->target, search->pages, search->margin, other, &search->keys));
	TRY(pageset_from_keys(&search->aliases, search->keys.v, search->keys.n));
	if (other == job->target)
		TRY(pageset_update(&search->aliases, SET_DIFFERENCE, &job->bpf->reading.accessed));
	search->found_any |= search->aliases.n > 0;
	error = walker_read_entries(job->bpf->walker, other->pagemap, &search->aliases,
				    &search->entries);
	if (error < 0)
		return error == -ESRCH ? 0 : error;
	return save_entries(&search->entries, search->frames, other->session);
}

int save_aliases(struct job *job, const struct pageset *pages, const struct pageset *frames)
{
	struct search search = { pages, frames };
	int error = 0;

	vec_for_each(folio, &job->bpf->frames.folios)
		search.margin = MAX(search.margin, folio->is_anonymous ? 0 : folio->pages - 1);
	vec_for_each(other, &job->bpf->targets)
		if (!error && pages->n && (*other)->maps.space)
			error = save_in(job, &search, *other);
	free(search.keys.v);
	free(search.aliases.v);
	free(search.entries.v);
	return error < 0 ? error : search.found_any;
}

int add_taken(const struct session *session, struct scope scope, struct reading *reading)
{
	struct reading taken = { 0 };
	int error;

	if (!session->taken.accessed.n)
		return 0;
	error = pageset_add_range(&taken.accessed, &session->taken.accessed, scope.first,
				  scope.end);
	if (!error)
		error = pageset_update(&taken.accessed, SET_INTERSECTION, &reading->resident);
	if (!error)
		error = pageset_add_range(&taken.huge, &session->taken.huge,
					  scope.first / TABLE_PAGES, scope.end / TABLE_PAGES);
	if (!error)
		error = reading_merge(reading, &taken);
	reading_free(&taken);
	return error;
}

/*
 * Idle-page tracking clears a whole folio, in every process that maps it. So the other entries
 * that lead to it are read first, and those that are set are saved for their own harvest.
 */
#include "base/clock.h"
#include "capture/bpf/harvest.h"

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
			if (object_equal(&from->objects[i], &to->objects[j]))
				TRY(translate(mapping, pages, margin, &to->mappings[j], keys));
	}
	return 0;
}

struct search {
	const struct shared_folios *folios;
	uint64_t margin; /* pages, for translate() */
	struct u64s keys;
	struct pageset aliases;
	struct page_entries entries;
	uint64_t counted_entries; /* found so far, that lead to folios->counted */
	bool found_any;
};

/* `reported` has the pages that the slice itself reports, if these are its target's entries. */
static int save_entries(struct search *search, const struct pageset *reported,
			struct session *session)
{
	struct reading taken = { 0 };
	int error = 0;

	vec_for_each(entry, &search->entries) {
		if (pageset_contains(&search->folios->counted, entry->frame))
			search->counted_entries += entry_pages(entry);
		if (error || !entry->is_accessed || pageset_contains(reported, entry->page) ||
		    !pageset_contains(&search->folios->frames, entry->frame))
			continue;
		error = entry->is_huge ? reading_add_huge(&taken, entry->page, TABLE_PAGES, NULL)
				       : pageset_add(&taken.accessed, entry->page);
	}
	session->needs_flush |= taken.accessed.n > 0;
	if (!error)
		error = reading_merge(&session->taken, &taken);
	reading_free(&taken);
	return error;
}

static int save_in(struct job *job, struct search *search, const struct target *other)
{
	const struct pageset none = { 0 };
	const struct pageset *reported = other == job->target ? &job->bpf->reading.accessed : &none;
	bool counts = search->folios->counted.n;
	int error;

	TRY(list_aliases(job->target, &search->folios->pages, search->margin, other,
			 &search->keys));
	TRY(pageset_from_keys(&search->aliases, search->keys.v, search->keys.n));
	if (!counts)
		TRY(pageset_update(&search->aliases, SET_DIFFERENCE, reported));
	search->found_any |= search->aliases.n > 0;
	error = (counts ? walker_read_resident_entries : walker_read_entries)(
		job->bpf->walker, other->pagemap, &search->aliases, &search->entries);
	if (error < 0)
		return error == -ESRCH ? 0 : error;
	return save_entries(search, reported, other->session);
}

int save_aliases(struct job *job, const struct shared_folios *folios)
{
	struct search search = { folios };
	/* It is asked first, so as not to lengthen the blind time. */
	uint64_t all_entries = frames_count_entries(&job->bpf->frames, &folios->counted);
	int error = 0;

	job->read_start_ns = now_ns();
	vec_for_each(folio, &job->bpf->frames.folios)
		search.margin = MAX(search.margin, folio->is_anonymous ? 0 : folio->pages - 1);
	vec_for_each(other, &job->bpf->targets)
		if (!error && folios->pages.n && (*other)->maps.space)
			error = save_in(job, &search, *other);
	job->slice->has_unseen_aliases = search.counted_entries < all_entries;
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

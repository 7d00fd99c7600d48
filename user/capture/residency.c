#include "capture/residency.h"

#include "capture/pagemap.h"

struct settling {
	struct residency *residency;
	const struct residency_facts *facts;
	bool has_faulted;
	struct pageset asked, found, part;
};

static void replace_space(const struct pagetrail_space **held, const struct pagetrail_space *space)
{
	space_hold(space);
	space_release(*held);
	*held = space;
}

static int add_mapped(struct pageset *to, const struct pageset *from,
		      const struct pagetrail_mapping *mapping)
{
	return pageset_add_range(to, from, mapping->start >> PAGE_SHIFT,
				 mapping->end >> PAGE_SHIFT);
}

static bool is_private(const struct pagetrail_mapping *mapping)
{
	return !(mapping->permissions & PAGETRAIL_SHARED);
}

/* Notes a change to one of the sets, which can only shrink or only grow in one operation. */
static int update(struct residency *residency, struct pageset *set, enum set_operation operation,
		  const struct pageset *other)
{
	uint64_t before;

	if (!set->n && !other->n)
		return 0;
	before = pageset_count(set);
	TRY(pageset_update(set, operation, other));
	residency->has_changed |= pageset_count(set) != before;
	return 0;
}

/* A page of a private file mapping can be a copy if it is new, or if a write has just faulted. */
static int list_possible_copies(struct settling *settling, const struct pageset *arrived)
{
	const struct pagetrail_space *now = settling->facts->mappings,
				     *old = settling->residency->mappings;

	settling->asked.n = settling->part.n = 0;
	for (size_t i = 0; i < now->mapping_count; i++) {
		const struct pagetrail_mapping *mapping = &now->mappings[i];
		bool is_new = now != old && !space_has_mapping(old, now, i);

		if (now->objects[i].kind == PAGETRAIL_ANONYMOUS || !is_private(mapping))
			continue;
		TRY(add_mapped(&settling->asked, is_new ? &settling->residency->resident : arrived,
			       mapping));
		if (settling->has_faulted && mapping_makes_copies(mapping))
			TRY(add_mapped(&settling->part, settling->facts->touched, mapping));
	}
	TRY(pageset_update(&settling->part, SET_DIFFERENCE, &settling->residency->copies));
	return pageset_update(&settling->asked, SET_UNION, &settling->part);
}

static int find_copies(struct settling *settling, const struct pageset *arrived)
{
	struct residency *residency = settling->residency;

	TRY(list_possible_copies(settling, arrived));
	TRY(pagemap_select(settling->facts->pagemap, &settling->asked,
			   PAGEMAP_PRESENT | PAGEMAP_FILE, PAGEMAP_PRESENT, &settling->found));
	TRY(pageset_update(&settling->asked, SET_DIFFERENCE, &settling->found));
	TRY(update(residency, &residency->copies, SET_DIFFERENCE, &settling->asked));
	return update(residency, &residency->copies, SET_UNION, &settling->found);
}

/* A page that has left for swap, or is being migrated, was not freed. */
static int find_swapped(struct settling *settling, const struct pageset *left)
{
	struct residency *residency = settling->residency;
	const struct residency_facts *facts = settling->facts;
	uint64_t swap_kib = facts->host_has_swap ? read_status(facts->directory, "VmSwap:", 10) : 0;
	uint64_t before = pageset_count(&residency->swapped), expected_kib;

	TRY(update(residency, &residency->swapped, SET_DIFFERENCE, &residency->resident));
	expected_kib =
		subtract_or_zero(residency->swap_kib,
				 (before - pageset_count(&residency->swapped)) * PAGE_BYTES / KIB);
	residency->swap_kib = swap_kib;
	if (!swap_kib && !residency->swapped.n)
		return 0;
	TRY(pageset_copy(&settling->asked, left));
	/* Less in swap than there should be shows that some of it was freed. */
	if (swap_kib < expected_kib || !swap_kib || facts->mappings != residency->mappings)
		TRY(pageset_update(&settling->asked, SET_UNION, &residency->swapped));
	/* One that has come back since its harvest is not yet among the resident ones. */
	TRY(pagemap_select(facts->pagemap, &settling->asked, PAGEMAP_SWAPPED | PAGEMAP_PRESENT, 0,
			   &settling->found));
	TRY(pageset_update(&settling->asked, SET_DIFFERENCE, &settling->found));
	TRY(update(residency, &residency->swapped, SET_DIFFERENCE, &settling->found));
	return update(residency, &residency->swapped, SET_UNION, &settling->asked);
}

static int list_runs(const struct pageset *pages, uint64_t flags, struct extent_list *list)
{
	struct run_iterator run = { .set = pages };

	list->n = 0;
	while (pageset_next_run(&run))
		TRY(extents_add(list, (struct pagetrail_extent){ run.first, run.count, 0, flags }));
	return 0;
}

enum overlay {
	OVERLAY_MARK,	/* the pages of the list take the other's flags and share numbers */
	OVERLAY_COVER,	/* the other's extents replace what is there, or are added */
	OVERLAY_REMOVE, /* its pages go */
};

static int overlay(struct extent_list *list, enum overlay how, const struct extent_list *other)
{
	struct extent_pair pair = { list->v, other->v, list->n, other->n };
	struct extent_list result = { 0 };
	int error = 0;

	if (!other->n)
		return 0;
	while (!error && extent_pair_next(&pair)) {
		struct pagetrail_extent piece =
			pair.in_b.count && how == OVERLAY_COVER ? pair.in_b : pair.in_a;

		if (pair.in_b.count && how == OVERLAY_MARK) {
			piece.flags |= pair.in_b.flags;
			piece.share = pair.in_b.share;
		}
		if (!pair.in_b.count || how != OVERLAY_REMOVE)
			error = extents_add(&result, piece);
	}
	SWAP(*list, result);
	free(result.v);
	return error;
}

static int overlay_pages(struct extent_list *list, enum overlay how, const struct pageset *pages,
			 uint64_t flags)
{
	struct extent_list runs = { 0 };
	int error = list_runs(pages, flags, &runs);

	if (!error)
		error = overlay(list, how, &runs);
	free(runs.v);
	return error;
}

/* A write to a shared page faults, and leaves the writer a page that only it maps. */
static int dissolve_shares(struct settling *settling, const struct pageset *freed)
{
	struct residency *residency = settling->residency;

	settling->asked.n = 0;
	if (!residency->shares.n)
		return 0;
	for (size_t i = 0; settling->has_faulted && i < residency->shares.n; i++)
		TRY(pageset_add_range(&settling->asked, settling->facts->touched,
				      residency->shares.v[i].first,
				      residency->shares.v[i].first + residency->shares.v[i].count));
	TRY(pagemap_select(settling->facts->pagemap, &settling->asked, PAGEMAP_EXCLUSIVE,
			   PAGEMAP_EXCLUSIVE, &settling->found));
	residency->has_changed |= settling->found.n > 0;
	TRY(pageset_update(&settling->found, SET_UNION, freed));
	return overlay_pages(&residency->shares, OVERLAY_REMOVE, &settling->found, 0);
}

static int settle(struct settling *settling, struct pageset *arrived, struct pageset *left)
{
	struct residency *residency = settling->residency;

	if (residency->is_seen && !pageset_equal(&residency->seen, &residency->resident)) {
		TRY(pageset_combine(arrived, &residency->seen, SET_DIFFERENCE,
				    &residency->resident));
		TRY(pageset_combine(left, &residency->resident, SET_DIFFERENCE, &residency->seen));
		SWAP(residency->seen, residency->resident);
		residency->has_changed = true;
	}
	TRY(find_swapped(settling, left));
	TRY(pageset_update(left, SET_DIFFERENCE, &residency->swapped));
	TRY(pageset_update(&residency->copies, SET_DIFFERENCE, left));
	if (arrived->n || settling->has_faulted || settling->facts->mappings != residency->mappings)
		TRY(find_copies(settling, arrived));
	return dissolve_shares(settling, left);
}

int residency_settle(struct residency *residency, const struct residency_facts *facts)
{
	struct settling settling = { residency, facts, facts->faults != residency->faults };
	struct pageset arrived = { 0 }, left = { 0 };
	int error = settle(&settling, &arrived, &left);

	residency->is_seen = false;
	residency->is_settled = true;
	residency->faults = facts->faults;
	replace_space(&residency->mappings, facts->mappings);
	free(arrived.v);
	free(left.v);
	free(settling.asked.v);
	free(settling.found.v);
	free(settling.part.v);
	return error;
}

int residency_anonymous(const struct residency *residency, struct pageset *pages)
{
	const struct pagetrail_space *space = residency->mappings;

	pages->n = 0;
	for (size_t i = 0; i < space->mapping_count; i++)
		if (space->objects[i].kind == PAGETRAIL_ANONYMOUS)
			TRY(add_mapped(pages, &residency->resident, &space->mappings[i]));
	return pageset_update(pages, SET_UNION, &residency->copies);
}

int residency_share(struct residency *residency, const struct extent_list *shares)
{
	residency->has_changed |= shares->n > 0;
	return overlay(&residency->shares, OVERLAY_COVER, shares);
}

static int list_extents(const struct residency *residency, struct extent_list *list)
{
	TRY(list_runs(&residency->resident, 0, list));
	TRY(overlay_pages(list, OVERLAY_COVER, &residency->swapped, PAGETRAIL_SWAPPED));
	TRY(overlay_pages(list, OVERLAY_MARK, &residency->copies, PAGETRAIL_COPY));
	return overlay(list, OVERLAY_MARK, &residency->shares);
}

int residency_publish(struct residency *residency, const struct pagetrail_space *space,
		      const struct pagetrail_space **published)
{
	struct pagetrail_space model = *space;
	struct extent_list extents = { 0 };
	int error;

	*published = residency->published;
	if (!residency->has_changed && space == residency->published_from)
		return 0;
	error = list_extents(residency, &extents);
	model.extents = extents.v;
	model.extent_count = extents.n;
	if (!error)
		error = space_new(&model, published);
	free(extents.v);
	TRY(error);
	space_release(residency->published);
	residency->published = *published;
	replace_space(&residency->published_from, space);
	residency->has_changed = false;
	return 0;
}

void residency_free(struct residency *residency)
{
	free(residency->coming.v);
	free(residency->seen.v);
	free(residency->resident.v);
	free(residency->swapped.v);
	free(residency->copies.v);
	free(residency->shares.v);
	space_release(residency->mappings);
	space_release(residency->published);
	space_release(residency->published_from);
}

/*
 * MADV_COLD flushes from the first to the last entry that it clears. On x86, two young pages far
 * enough apart thus buy the full flush that clear_refs and idle-page tracking omit.
 */
#include "base/clock.h"
#include "capture/bpf/clear.h"

#define ANCHOR_DISTANCE_MAX 2048

#ifdef __x86_64__
#define RANGES_FLUSH_ALL true
#else
#define RANGES_FLUSH_ALL false
#endif

/* The first young page from `wanted` on; `run` is at or before it. 0 if there is none. */
static uint64_t next_young(struct run_iterator run, uint64_t wanted)
{
	while (run.first + run.count <= wanted)
		if (!pageset_next_run(&run))
			return 0;
	return MAX(run.first, wanted);
}

static uint64_t entry_start(const struct pageset *huge, uint64_t page)
{
	return pageset_contains(huge, page / PAGETRAIL_HUGE_PAGES)
		       ? page - page % PAGETRAIL_HUGE_PAGES
		       : page;
}

static uint64_t entry_end(const struct pageset *huge, uint64_t page)
{
	return entry_start(huge, page) +
	       (pageset_contains(huge, page / PAGETRAIL_HUGE_PAGES) ? PAGETRAIL_HUGE_PAGES : 1);
}

/*
 * The end of the shortest range from the entry at `first` that makes a full flush; 0 if there is
 * none.
 */
static uint64_t anchor_end(const struct maps *maps, struct run_iterator run,
			   const struct pageset *huge, uint64_t first)
{
	const struct pagetrail_mapping *mapping = space_find(maps->space, first << PAGE_SHIFT);
	uint64_t first_end = entry_end(huge, first);
	uint64_t last = next_young(run, MAX(first_end, first + FULL_FLUSH_PAGES - 1)),
		 end = entry_end(huge, last);

	/*
	 * Between two huge pages the kernel counts in huge pages, so one end must be a base page.
	 */
	if (!last || !mapping || (first_end - first > 1 && end - last > 1))
		return 0;
	return end <= mapping->end >> PAGE_SHIFT && end - first <= ANCHOR_DISTANCE_MAX ? end : 0;
}

static struct page_range find_anchors(const struct maps *maps, const struct pageset *young,
				      const struct pageset *huge, bool within_run)
{
	struct run_iterator run = { .set = young };
	struct page_range range = { 0 };
	uint64_t shortest = UINT64_MAX;

	while (shortest > UINT64_C(2) * FULL_FLUSH_PAGES && pageset_next_run(&run)) {
		uint64_t ends[] = { run.first, entry_start(huge, run.first + run.count - 1) };

		for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
			uint64_t end = anchor_end(maps, run, huge, ends[i]);

			if (end && end - ends[i] < shortest &&
			    (!within_run || end <= run.first + run.count)) {
				shortest = end - ends[i];
				range = (struct page_range){ ends[i], end };
			}
		}
	}
	return range;
}

/* Whether the range's ends are still young, and MADV_COLD can clear all that is young in it. */
static int check_range(struct clearing *clearing, struct page_range range,
		       struct page_entries *entries)
{
	struct frames *frames = clearing->frames;
	const struct page_entry *last;
	struct pageset pages = { 0 };
	int error = pageset_add_run(&pages, range.first, range.end - range.first);

	if (!error)
		error = walker_read_entries(clearing->walker, clearing->target->pagemap, &pages,
					    entries);
	free(pages.v);
	if (error < 0 || !entries->n)
		return error;
	last = &entries->v[entries->n - 1];
	if (entries->v[0].page != range.first || last->page + entry_pages(last) != range.end)
		return false;
	if (frames->flags < 0)
		return true;
	TRY(frames_describe(frames, clearing->target, entries));
	for (size_t i = 0; i < entries->n; i++)
		if (!entries->v[i].is_writable || !frames->folios.v[i].is_on_lru ||
		    frames->folios.v[i].is_unevictable ||
		    frames->folios.v[i].pages != entry_pages(&entries->v[i]))
			return false;
	return true;
}

int choose_anchors(struct clearing *clearing, const struct pageset *young,
		   const struct pageset *huge, bool within_run, struct page_range *range)
{
	struct page_entries entries = { 0 };
	struct page_range found;
	int is_sound;

	if (!RANGES_FLUSH_ALL)
		return 0;
	found = find_anchors(&clearing->target->maps, young, huge, within_run);
	is_sound = found.end ? check_range(clearing, found, &entries) : false;
	free(entries.v);
	if (is_sound > 0)
		*range = found;
	return MIN(is_sound, 0);
}

/* The range's other pages are cleared too, so they are harvested with it. */
static int add_covered(struct slice *slice, struct pageset *covered, const struct pageset *huge)
{
	if (slice->scope.sample) {
		slice->effort.bits += count_bits(covered, huge);
		TRY(pageset_update(covered, SET_INTERSECTION, slice->scope.sample));
	}
	return pageset_update(&slice->found.accessed, SET_UNION, covered);
}

int flush_by_range(struct clearing *clearing, struct page_range range, bool is_last_clear)
{
	struct reading *between = clearing->scratch;
	struct slice *slice = clearing->slice;
	struct pageset covered = { 0 };
	uint64_t start = now_ns();
	int error;

	reading_clear(between);
	TRY(walker_read(clearing->walker, clearing->target->pagemap, range.first, range.end,
			between));
	error = pageset_add_range(&covered, &between->accessed, range.first, range.end);
	if (!error && advise_range(clearing, range)) {
		if (pageset_count(&covered) < range.end - range.first)
			slice->blind_ns = MAX(slice->blind_ns, now_ns() - start);
		clearing->needs_flush = false;
		error = add_covered(slice, &covered, &between->huge);
	} else if (!error && is_last_clear) {
		error = pageset_update(&slice->left_set, SET_UNION, &covered);
	}
	free(covered.v);
	return error;
}

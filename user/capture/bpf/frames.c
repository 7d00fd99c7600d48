#include "capture/bpf/frames.h"

#include "capture/kernel.h"
#include "capture/pagemap.h"
#include "capture/proc.h"

#include <fcntl.h>
#include <linux/kernel-page-flags.h>
#include <unistd.h>

#define HAS(flags, bit) ((flags) >> (bit)&1)
/* Reading the flags of this many frames that are not wanted costs about as much as a call. */
#define GAP_MAX 8
/* sysfs takes at most a page in one write. */
#define WRITE_WORDS (PAGE_BYTES / sizeof(uint64_t))

/* The flags of the frames [first, first + count). */
struct window {
	uint64_t first, count;
	uint64_t flags[TABLE_PAGES];
};

void frames_open(struct frames *frames)
{
	*frames = (struct frames){ .flags = open(PAGE_FLAGS_PATH, O_RDONLY | O_CLOEXEC),
				   .counts = open(PAGE_COUNTS_PATH, O_RDONLY | O_CLOEXEC),
				   .idle_bitmap = open(IDLE_BITMAP_PATH, O_WRONLY | O_CLOEXEC) };
}

void frames_close(struct frames *frames)
{
	close_if_open(&frames->flags);
	close_if_open(&frames->counts);
	close_if_open(&frames->idle_bitmap);
	free(frames->folios.v);
}

/* A frame past the end of memory has no flags. */
static int read_window(int fd, uint64_t first, uint64_t count, struct window *window)
{
	size_t size = count * sizeof(uint64_t);
	ssize_t got = pread(fd, window->flags, size, (off_t)(first * sizeof(uint64_t)));

	if (got < 0)
		return fail_errno("cannot read " PAGE_FLAGS_PATH);
	memset((char *)window->flags + got, 0, size - got);
	window->first = first;
	window->count = count;
	return 0;
}

/* Reads the flags of an entry's frame, with those of the entries after it that lie close by. */
static int read_neighbours(int fd, const struct page_entry *entry, const struct page_entry *end,
			   struct window *window)
{
	uint64_t low = entry->frame, high = low;

	while (++entry < end && entry->frame + GAP_MAX >= low && entry->frame <= high + GAP_MAX &&
	       high - low + GAP_MAX < TABLE_PAGES) {
		low = MIN(low, entry->frame);
		high = MAX(high, entry->frame);
	}
	return read_window(fd, low, high - low + 1, window);
}

static struct folio folio_with(uint64_t head, uint64_t pages, uint64_t flags)
{
	return (struct folio){ .head = head,
			       .pages = pages,
			       .is_anonymous = HAS(flags, KPF_ANON),
			       .is_merged = HAS(flags, KPF_KSM),
			       .is_on_lru = HAS(flags, KPF_LRU),
			       .is_unevictable = HAS(flags, KPF_UNEVICTABLE),
			       .is_busy = HAS(flags, KPF_LOCKED) &&
					  (!HAS(flags, KPF_ANON) || HAS(flags, KPF_KSM)),
			       .awaits_lru = !HAS(flags, KPF_LRU) && !HAS(flags, KPF_HUGE) &&
					     (HAS(flags, KPF_ANON) || HAS(flags, KPF_UPTODATE)) };
}

/* A folio is aligned to its size, which is at most a huge page's. Only its head has its flags. */
static int find_large_folio(int fd, uint64_t frame, struct window *window, struct folio *folio)
{
	uint64_t head = frame % TABLE_PAGES, end = head + 1;

	if (window->first != frame - head || window->count != TABLE_PAGES)
		TRY(read_window(fd, frame - head, TABLE_PAGES, window));
	while (head && HAS(window->flags[head], KPF_COMPOUND_TAIL))
		head--;
	while (end < TABLE_PAGES && HAS(window->flags[end], KPF_COMPOUND_TAIL))
		end++;
	*folio = folio_with(window->first + head, end - head, window->flags[head]);
	return 0;
}

/* Returns whether any awaits its place on the LRU lists. */
static int read_folios(struct frames *frames, const struct page_entries *entries)
{
	struct window window = { .count = 0 };
	struct folio folio = { 0 };
	bool any_awaits = false;

	frames->folios.n = 0;
	vec_for_each(entry, entries) {
		if (entry->frame - folio.head >= folio.pages) {
			uint64_t flags;

			if (entry->frame - window.first >= window.count)
				TRY(read_neighbours(frames->flags, entry, entries->v + entries->n,
						    &window));
			flags = window.flags[entry->frame - window.first];
			folio = folio_with(entry->frame, entry_pages(entry), flags);
			if (!entry->is_huge &&
			    (HAS(flags, KPF_COMPOUND_HEAD) || HAS(flags, KPF_COMPOUND_TAIL)))
				TRY(find_large_folio(frames->flags, entry->frame, &window, &folio));
		}
		any_awaits |= folio.awaits_lru;
		TRY(vec_push(&frames->folios, folio));
	}
	return any_awaits;
}

int frames_describe(struct frames *frames, const struct target *target,
		    const struct page_entries *entries)
{
	int awaits;

	frames->drained = false;
	/* MADV_COLD can leave the pages that it moves in this CPU's batch. */
	if (entries->n)
		drain_this_cpu();
	TRY(awaits = read_folios(frames, entries));
	for (enum drain_reach reach = 0; awaits && reach < DRAIN_REACHES; reach++) {
		if (!drain_other_cpus(&frames->drainer, target, reach))
			break;
		frames->drained = true;
		TRY(awaits = read_folios(frames, entries));
	}
	return 0;
}

uint64_t frames_count_entries(const struct frames *frames, const struct pageset *set)
{
	struct pagemap_chunk chunk = { .set = set };
	uint64_t counts[PAGEMAP_CHUNK], total = 0;

	while (pagemap_next_chunk(&chunk)) {
		ssize_t size = (ssize_t)(chunk.count * sizeof(*counts));

		if (pread(frames->counts, counts, size, (off_t)(chunk.first * sizeof(*counts))) !=
		    size)
			return UINT64_MAX;
		for (const struct pageword *word = set->v + chunk.first_word;
		     word < set->v + chunk.end_word; word++)
			for (uint64_t bits = word->bits; bits; bits &= bits - 1)
				total += counts[word->index * 64 + __builtin_ctzll(bits) -
						chunk.first];
	}
	return total;
}

int frames_mark_idle(const struct frames *frames, const struct pageset *heads)
{
	uint64_t words[WRITE_WORDS];

	for (size_t i = 0, count; i < heads->n; i += count) {
		uint64_t first = heads->v[i].index;

		for (count = 0; count < WRITE_WORDS && i + count < heads->n &&
				heads->v[i + count].index == first + count;
		     count++)
			words[count] = heads->v[i + count].bits;
		/* The last word of memory can be short, and then counts as not written. */
		if (pwrite(frames->idle_bitmap, words, count * sizeof(*words),
			   (off_t)(first * sizeof(*words))) < 0)
			return fail_errno("cannot write " IDLE_BITMAP_PATH);
	}
	return 0;
}

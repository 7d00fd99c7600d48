#include "capture/bpf/clear.h"
#include "capture/pagemap.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

/* One call can hold the target's mmap lock throughout, so it is kept under a millisecond. */
#define CALL_RANGES 32
#define CALL_PAGES 2048
/* The kernel cuts a call short at 2 GiB of addresses, and does not say so. */
#define RANGE_SPAN_PAGES (GIB / PAGE_BYTES / CALL_RANGES)
/* To the kernel, a word of 64 pages with any resident is at least this many pages of work. */
#define WORD_WEIGHT_MIN 16

struct call {
	struct iovec ranges[CALL_RANGES];
	size_t count;
	uint64_t pages;
};

static uint64_t first_page(const struct iovec *range)
{
	return (uintptr_t)range->iov_base >> PAGE_SHIFT;
}

static struct iovec page_range(uint64_t first, uint64_t count)
{
	return (struct iovec){ (void *)(first << PAGE_SHIFT), count << PAGE_SHIFT };
}

/* Returns how many of the ranges were done, or -errno for the first. */
static long advise(struct clearing *clearing, const struct iovec *ranges, size_t count)
{
	long bytes = syscall(SYS_process_madvise, clearing->target->pidfd, ranges, count, MADV_COLD,
			     0),
	     done = 0;

	if (bytes < 0)
		return negative(errno);
	for (; bytes > 0; done++) {
		bytes -= (long)ranges[done].iov_len;
		clearing->slice->effort.interrupts++;
		clearing->slice->effort.flushes +=
			ranges[done].iov_len >= FULL_FLUSH_PAGES * PAGE_BYTES;
	}
	return done;
}

static void mark_locked(struct maps *maps, uint64_t page)
{
	const struct pagetrail_mapping *mapping = space_find(maps->space, page << PAGE_SHIFT);

	if (mapping)
		maps->regions.v[mapping - maps->space->mappings].kind = REGION_LOCKED;
}

static int send_call(struct clearing *clearing, struct call *call, struct pageset *refused)
{
	for (size_t at = 0; at < call->count;) {
		const struct iovec *range = &call->ranges[at];
		long done = advise(clearing, range, call->count - at);

		at += done > 0 ? done : 1;
		if (done == -EINVAL)
			mark_locked(&clearing->target->maps, first_page(range));
		/* ENOMEM says only that some of the range has been unmapped since. */
		if (done < 0 && done != -ENOMEM)
			TRY(pageset_add_run(refused, first_page(range),
					    range->iov_len >> PAGE_SHIFT));
	}
	call->count = call->pages = 0;
	return 0;
}

/*
 * A range stays within one mapping, so that a refusal is pinned on the right one, and never cuts a
 * huge page.
 */
static uint64_t range_end(const struct maps *maps, uint64_t first, uint64_t end)
{
	const struct pagetrail_mapping *mapping = space_find(maps->space, first << PAGE_SHIFT);

	end = MIN(end, (first / CALL_PAGES + 1) * CALL_PAGES);
	return mapping ? MIN(end, mapping->end >> PAGE_SHIFT) : end;
}

int cold_exact_ranges(const struct maps *maps, const struct pageset *pages,
		      struct cold_ranges *ranges)
{
	struct run_iterator run = { .set = pages };

	ranges->n = 0;
	while (pageset_next_run(&run)) {
		for (uint64_t first = run.first, end; first < run.first + run.count; first = end) {
			end = range_end(maps, first, run.first + run.count);
			TRY(vec_push(ranges, (struct cold_range){ first, end, end - first }));
		}
	}
	return 0;
}

/* A range breaks only between tables, so never within a huge page. */
static bool is_long_enough(const struct cold_range *range, uint64_t next_page)
{
	return (range->weight >= CALL_PAGES || next_page - range->first >= RANGE_SPAN_PAGES) &&
	       (range->end - 1) / TABLE_PAGES != next_page / TABLE_PAGES;
}

static uint64_t word_weight(uint64_t resident_bits)
{
	return MAX(__builtin_popcountll(resident_bits), WORD_WEIGHT_MIN);
}

/*
 * The weight of the words between a range and the word `index`, counted no further than past
 * `most`.
 */
static uint64_t gap_weight(const struct pageset *resident, const struct cold_range *range,
			   uint64_t index, uint64_t most)
{
	uint64_t weight = 0;

	for (size_t i = pageset_find(resident, range->end + 63);
	     weight <= most && i < resident->n && resident->v[i].index < index; i++)
		weight += word_weight(resident->v[i].bits);
	return weight;
}

static int join_in_mapping(const struct pagetrail_mapping *mapping, const struct pageset *pages,
			   const struct pageset *resident, uint64_t gap, struct cold_ranges *ranges)
{
	uint64_t first = mapping->start >> PAGE_SHIFT, end = mapping->end >> PAGE_SHIFT;
	struct cold_range *last = NULL;
	size_t at = pageset_find(resident, first);

	for (size_t i = pageset_find(pages, first); i < pages->n && pages->v[i].index * 64 < end;
	     i++) {
		uint64_t index = pages->v[i].index, mask = pageword_mask(index, first, end);
		uint64_t bits = pages->v[i].bits & mask, skipped = 0;

		if (!bits)
			continue;
		if (resident->v[at].index != index) {
			skipped = last ? gap_weight(resident, last, index, gap) : 0;
			at = pageset_find(resident, index * 64);
		}
		if (!last || skipped > gap || is_long_enough(last, index * 64)) {
			TRY(vec_push(ranges,
				     (struct cold_range){ index * 64 + __builtin_ctzll(bits) }));
			last = &ranges->v[ranges->n - 1];
			skipped = 0;
		}
		last->end = index * 64 + 64 - __builtin_clzll(bits);
		last->weight += skipped + word_weight(resident->v[at].bits & mask);
		at += at + 1 < resident->n;
	}
	return 0;
}

int cold_joined_ranges(const struct maps *maps, const struct pageset *pages,
		       const struct pageset *resident, uint64_t gap, struct cold_ranges *ranges)
{
	ranges->n = 0;
	for (size_t i = 0; i < maps->regions.n; i++)
		if (maps->regions.v[i].kind == REGION_ANONYMOUS)
			TRY(join_in_mapping(&maps->space->mappings[i], pages, resident, gap,
					    ranges));
	return 0;
}

int clear_by_cold(struct clearing *clearing, const struct cold_ranges *ranges,
		  struct pageset *refused)
{
	struct call call = { .count = 0 };

	vec_for_each(range, ranges) {
		call.ranges[call.count++] = page_range(range->first, range->end - range->first);
		call.pages += range->weight;
		if (call.count == CALL_RANGES || call.pages >= CALL_PAGES)
			TRY(send_call(clearing, &call, refused));
	}
	return send_call(clearing, &call, refused);
}

bool advise_range(struct clearing *clearing, struct page_range range)
{
	struct iovec one = page_range(range.first, range.end - range.first);
	long done = advise(clearing, &one, 1);

	if (done == -EINVAL)
		mark_locked(&clearing->target->maps, range.first);
	return done == 1;
}

/* process_madvise() goes through the main thread. Splitting a huge page would upset a device. */
bool can_advise(const struct clearing *clearing, const struct kernel_facts *kernel)
{
	const struct target *target = clearing->target;

	return kernel->can_advise && target->thread == target->pid && !target->maps.has_devices;
}

/* An anonymous page that is shared, after fork or by KSM, is never writable. */
int separate_shared(const struct target *target, const struct reading *reading,
		    struct pageset *pages, struct pageset *shared)
{
	struct pageset suspects = { 0 }, found = { 0 };
	int error = pageset_combine(&suspects, pages, SET_INTERSECTION, &reading->read_only);

	if (!error)
		error = pagemap_select(target->pagemap, &suspects, PAGEMAP_EXCLUSIVE, 0, &found);
	if (!error)
		error = pageset_update(pages, SET_DIFFERENCE, &found);
	if (!error)
		error = pageset_update(shared, SET_UNION, &found);
	free(suspects.v);
	free(found.v);
	return error;
}

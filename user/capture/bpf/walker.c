#include "capture/bpf/walker.h"

#include "base/random.h"
#include "capture/proc.h"
#include "walk.h"

#include "walk.skel.h"

#include <bpf/bpf.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#ifdef __x86_64__
#include <cpuid.h>
#endif

#define BTF_PATH "/sys/kernel/btf/vmlinux"
#define TABLE_BYTES (TABLE_ENTRIES * PAGE_BYTES)
#define FRAME_MASK UINT64_C(0x000ffffffffff000)
/* The most physical address space that the search for the direct map covers. */
#define PHYSICAL_MAX (65536 * GIB)

struct walker {
	struct walk_bpf *program;
	struct walk_request *request;
};

/* Pages of our own, touched in a pattern that only the right direct map leads to. */
struct beacon {
	char *mapping;
	uint64_t address;
	unsigned long long pattern[TABLE_WORDS];
	int pagemap;
};

static int run(struct walker *walker, int pagemap, enum walk_mode mode, uint64_t next, uint64_t end,
	       uint64_t limit)
{
	LIBBPF_OPTS(bpf_test_run_opts, options);

	walker->request->pagemap_fd = pagemap;
	walker->request->mode = mode;
	walker->request->next = next;
	walker->request->end = end;
	walker->request->limit = limit;
	if (bpf_prog_test_run_opts(bpf_program__fd(walker->program->progs.walk), &options) < 0)
		return fail_errno("cannot run the eBPF program");
	if (walker->request->status == WALK_UNREADABLE)
		return fail(
			ENOTSUP,
			"eBPF cannot reach the page tables on this kernel; use the kernel module");
	return walker->request->status == WALK_GONE ? -ESRCH : 0;
}

/* User space is the lower half of the top table. */
static uint64_t end_of_user_pages(const struct walker *walker)
{
	return (uint64_t)TABLE_ENTRIES / 2 << (walker->request->top_shift - PAGE_SHIFT);
}

static int add_huge(struct reading *reading, const struct walk_leaf *leaf,
		    const struct pageset *sample)
{
	uint64_t page = leaf->address >> PAGE_SHIFT,
		 pages = sample ? TABLE_PAGES : leaf->huge_pages;

	reading->entries++;
	reading->resident_pages += sample ? pageset_count_range(sample, page, page + pages) : pages;
	TRY(sample ? pageset_add_range(&reading->resident, sample, page, page + pages)
		   : table_add_huge(&reading->resident, page, pages));
	if (!leaf->accessed[0])
		return 0;
	if (leaf->read_only[0])
		TRY(table_add_huge(&reading->read_only, page, pages));
	return reading_add_huge(reading, page, leaf->huge_pages, sample);
}

static void keep_sampled(struct walk_leaf *leaf, const struct pageset *sample)
{
	uint64_t first = (leaf->address >> PAGE_SHIFT) / 64;
	size_t at = pageset_find(sample, first * 64);

	leaf->entries = 0;
	for (size_t i = 0; i < TABLE_WORDS; i++) {
		uint64_t wanted = at < sample->n && sample->v[at].index == first + i
					  ? sample->v[at++].bits
					  : 0;

		leaf->resident[i] &= wanted;
		leaf->accessed[i] &= wanted;
		leaf->read_only[i] &= wanted;
		leaf->special[i] &= wanted;
		leaf->entries += wanted ? __builtin_popcountll(leaf->resident[i]) : 0;
	}
}

static int add_table(struct reading *reading, struct walk_leaf *leaf, const struct pageset *sample)
{
	uint64_t page = leaf->address >> PAGE_SHIFT, any_accessed = 0;

	if (sample)
		keep_sampled(leaf, sample);
	reading->entries += leaf->entries;
	reading->resident_pages += leaf->entries;
	TRY(table_add_bits(&reading->resident, page, leaf->resident));
	for (size_t i = 0; i < TABLE_WORDS; i++)
		any_accessed |= leaf->accessed[i];
	if (!any_accessed)
		return 0;
	TRY(table_add_bits(&reading->accessed, page, leaf->accessed));
	TRY(table_add_bits(&reading->read_only, page, leaf->read_only));
	return table_add_bits(&reading->special, page, leaf->special);
}

static int add_leaves(struct walker *walker, struct reading *reading, const struct pageset *sample)
{
	struct walk_leaf *leaves = walker->program->bss->leaves;
	const struct pageset *resident = &reading->resident;

	for (struct walk_leaf *leaf = leaves; leaf < leaves + walker->request->leaves; leaf++) {
		/* Two ranges can share a table, or a gigantic page. */
		if (resident->n &&
		    (leaf->address >> PAGE_SHIFT) / 64 <= resident->v[resident->n - 1].index)
			continue;
		TRY(leaf->huge_pages ? add_huge(reading, leaf, sample)
				     : add_table(reading, leaf, sample));
	}
	return 0;
}

/* Lists the sample's tables from the front of the scope. Returns how many. */
static size_t list_tables(struct walker *walker, const struct scope *scope)
{
	const struct pageset *sample = scope->sample;
	__u64 *list = walker->program->bss->list;
	size_t count = 0;

	for (size_t i = pageset_find(sample, scope->first);
	     i < sample->n && sample->v[i].index * 64 < scope->end; i++) {
		uint64_t table = sample->v[i].index / TABLE_WORDS;

		if (!count || list[count - 1] / TABLE_BYTES != table) {
			if (count == WALK_STEPS)
				break;
			list[count++] = table * TABLE_BYTES;
		}
		list[count - 1] |= 1U << sample->v[i].index % TABLE_WORDS;
	}
	return count;
}

/* The program would count the set bits of unsampled neighbours, so here the limit is in tables. */
static int read_listed(struct walker *walker, int pagemap, struct scope *scope, uint64_t limit)
{
	size_t listed = list_tables(walker, scope), count = MIN(listed, limit), done;

	TRY(run(walker, pagemap, WALK_LIST, 0, count, UNLIMITED));
	done = walker->request->next;
	if (done == listed && listed < WALK_STEPS)
		scope->first = scope->end;
	else if (done)
		scope->first =
			(walker->program->bss->list[done - 1] / TABLE_BYTES + 1) * TABLE_PAGES;
	return 0;
}

static int read_range(struct walker *walker, int pagemap, struct scope *scope, uint64_t limit)
{
	uint64_t end = MIN(scope->end, end_of_user_pages(walker));

	TRY(run(walker, pagemap, WALK_RANGE, scope->first << PAGE_SHIFT, end << PAGE_SHIFT, limit));
	scope->first = walker->request->next >> PAGE_SHIFT;
	if (scope->first >= end)
		scope->first = scope->end;
	return 0;
}

int walker_read_some(struct walker *walker, int pagemap, struct scope *scope, uint64_t limit,
		     struct reading *reading)
{
	for (uint64_t found = 0; scope->first < scope->end && found < limit;) {
		uint64_t first = scope->first;

		TRY((scope->sample ? read_listed : read_range)(walker, pagemap, scope,
							       limit - found));
		TRY(add_leaves(walker, reading, scope->sample));
		found += scope->sample
				 ? pageset_count_range(&reading->accessed, first, scope->first)
				 : walker->request->found;
	}
	return 0;
}

int walker_read(struct walker *walker, int pagemap, uint64_t first, uint64_t end,
		struct reading *reading)
{
	return walker_read_some(walker, pagemap, &(struct scope){ first, end }, UNLIMITED, reading);
}

int walker_survey(struct walker *walker, int pagemap, struct pageset *tables)
{
	const struct walk_leaf *leaves = walker->program->bss->leaves;
	uint64_t end = end_of_user_pages(walker) << PAGE_SHIFT;

	for (uint64_t next = 0; next < end; next = walker->request->next) {
		TRY(run(walker, pagemap, WALK_SURVEY, next, end, UNLIMITED));
		for (size_t i = 0; i < walker->request->leaves; i++)
			TRY(leaves[i].huge_pages
				    ? pageset_add_run(tables, leaves[i].address / TABLE_BYTES,
						      TABLE_ENTRIES)
				    : table_add_bits(tables, leaves[i].address / TABLE_BYTES,
						     leaves[i].resident));
	}
	return 0;
}

/* The kernel hands out an address above 47 bits only on request, and only with five levels. */
static bool has_five_levels(void)
{
	void *high = mmap((void *)(UINT64_C(1) << 52), PAGE_BYTES, PROT_NONE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (high == MAP_FAILED)
		return false;
	munmap(high, PAGE_BYTES);
	return (uintptr_t)high >> 47;
}

/* AMD's SME and SEV use one of the address bits of an entry to mark it encrypted. */
static uint64_t encryption_bit(void)
{
#ifdef __x86_64__
	unsigned features, position, unused;

	if (__get_cpuid(0x8000001f, &features, &position, &unused, &unused) && (features & 3) &&
	    (position & 63) >= 32)
		return UINT64_C(1) << (position & 63);
#endif
	return 0;
}

static int light_beacon(struct beacon *beacon)
{
	uint64_t seed = getpid();
	volatile char *pages;

	beacon->pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
	beacon->mapping = mmap(NULL, 2 * TABLE_BYTES, PROT_READ | PROT_WRITE,
			       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (beacon->pagemap < 0 || beacon->mapping == MAP_FAILED)
		return fail_errno("cannot read this process's own page map");
	madvise(beacon->mapping, 2 * TABLE_BYTES, MADV_NOHUGEPAGE);
	pages = beacon->mapping + (-(uintptr_t)beacon->mapping % TABLE_BYTES);
	beacon->address = (uintptr_t)pages;
	for (size_t i = 0; i < 32; i++) {
		uint64_t page = random_below(&seed, TABLE_ENTRIES);

		pages[page * PAGE_BYTES] = 1;
		beacon->pattern[page / 64] |= 1ULL << page % 64;
	}
	return 0;
}

/* Returns 1 if the walk from `direct_map` finds the beacon. DAMON or reclaim may have taken some
 * bits. */
static int try_direct_map(struct walker *walker, const struct beacon *beacon, uint64_t direct_map)
{
	const struct walk_leaf *leaf = walker->program->bss->leaves;
	uint64_t lit = 0, found = 0, strays = 0;

	walker->request->direct_map = direct_map;
	TRY(run(walker, beacon->pagemap, WALK_RANGE, beacon->address, beacon->address + PAGE_BYTES,
		UNLIMITED));
	for (size_t i = 0; i < TABLE_WORDS; i++) {
		lit += __builtin_popcountll(beacon->pattern[i]);
		found += __builtin_popcountll(leaf->accessed[i]);
		strays |= leaf->accessed[i] & ~beacon->pattern[i];
	}
	return walker->request->leaves == 1 && !leaf->huge_pages && !strays && found > lit / 2;
}

/* Where the kernel keeps the direct map's address; 0 if it does not say. */
static uint64_t find_direct_map_variable(void)
{
	FILE *symbols = fopen("/proc/kallsyms", "re");
	uint64_t address = 0;
	char line[1024];

	while (symbols && !address && fgets(line, sizeof(line), symbols))
		if (strstr(line, " page_offset_base\n"))
			address = strtoull(line, NULL, 16);
	if (symbols)
		fclose(symbols);
	return address;
}

/* The direct map starts on a 1 GiB boundary, and the top table lies within it. */
static int find_direct_map(struct walker *walker, const struct beacon *beacon)
{
	struct walk_request *request = walker->request;
	uint64_t highest;
	int found;

	found = run(walker, beacon->pagemap, WALK_RANGE, 0, 0, UNLIMITED);
	request->direct_map_variable = 0;
	if (found == -ESRCH || (!found && (int64_t)request->root >= 0))
		return fail(EPERM, "eBPF cannot read kernel memory here, as under lockdown; use "
				   "the kernel module");
	TRY(found);
	found = request->direct_map ? try_direct_map(walker, beacon, request->direct_map) : 0;
	highest = request->root & ~(GIB - 1);
	for (uint64_t below = 0; !found && below < PHYSICAL_MAX; below += GIB)
		found = try_direct_map(walker, beacon, highest - below);
	if (!found)
		return fail(
			ENOTSUP,
			"eBPF cannot find the page tables on this kernel; use the kernel module");
	return MIN(found, 0);
}

static int calibrate(struct walker *walker)
{
	struct beacon beacon = { 0 };
	int error;

	walker->request = &walker->program->bss->request;
	walker->request->top_shift = has_five_levels() ? 48 : 39;
	walker->request->frame_mask = FRAME_MASK & ~encryption_bit();
	walker->request->direct_map_variable = find_direct_map_variable();
	error = light_beacon(&beacon);
	if (!error)
		error = find_direct_map(walker, &beacon);
	if (beacon.mapping != MAP_FAILED)
		munmap(beacon.mapping, 2 * TABLE_BYTES);
	close_if_open(&beacon.pagemap);
	return error;
}

static int load(struct walker *walker)
{
#ifndef __x86_64__
	return fail(ENOTSUP,
		    "the eBPF backend supports only x86-64 CPUs; on arm64, load the kernel module");
#endif
	if (access(BTF_PATH, F_OK) < 0)
		return fail(ENOTSUP, "this kernel has no BTF (" BTF_PATH
				     "), which eBPF needs; boot one built with "
				     "CONFIG_DEBUG_INFO_BTF, or load the kernel module");
	if (!getenv("PAGETRAIL_BPF_LOG"))
		libbpf_set_print(NULL);

	walker->program = walk_bpf__open_and_load();
	if (walker->program)
		return calibrate(walker);
	if (errno == EPERM)
		return fail(EPERM, "no permission to load eBPF, which needs root or CAP_BPF and "
				   "CAP_PERFMON; run pagetrail with sudo");
	return fail(ENOTSUP,
		    "the kernel refuses the eBPF program (%s); it needs Linux 6.1 or later, and "
		    "PAGETRAIL_BPF_LOG=1 shows why",
		    strerror(errno));
}

int walker_open(struct walker **walker)
{
	int error;

	*walker = calloc(1, sizeof(**walker));
	if (!*walker)
		return fail_memory();
	error = load(*walker);
	if (error < 0) {
		walker_close(*walker);
		*walker = NULL;
	}
	return error;
}

void walker_close(struct walker *walker)
{
	if (walker)
		walk_bpf__destroy(walker->program);
	free(walker);
}

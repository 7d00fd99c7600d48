#include "capture/bpf/program.h"

#include "base/random.h"
#include "capture/kernel.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#ifdef __x86_64__
#include <cpuid.h>
#endif

#define BTF_PATH "/sys/kernel/btf/vmlinux"
/* The most physical address space that the search for the direct map covers. */
#define PHYSICAL_MAX (65536 * GIB)

#ifdef __aarch64__
/* User space has a top table to itself. The bit for PROT_NONE moved in Linux 6.10. */
#define USER_TOP_ENTRIES TABLE_ENTRIES
static const unsigned prot_none_bits[] = { 58, 11 };
#else
#define USER_TOP_ENTRIES (TABLE_ENTRIES / 2)
static const unsigned prot_none_bits[] = { 8 };
#endif

/* Pages of our own, touched in a pattern that only the right direct map leads to. */
struct beacon {
	char *mapping;
	uint64_t address;
	unsigned long long pattern[TABLE_WORDS];
	int pagemap;
};

/*
 * The kernel hands out an address above 48 bits only on request, and only with five levels of
 * tables, which then give 52 bits on arm64. Some arm64 kernels have three levels, and 39 bits.
 */
static void count_levels(struct walker *walker)
{
	void *high = mmap((void *)(UINT64_C(1) << 51), PAGE_BYTES, PROT_NONE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	uintptr_t address = (uintptr_t)(high == MAP_FAILED ? (void *)&high : high);
	unsigned shift = address >> 48 ? 48 : 39;

	if (high != MAP_FAILED)
		munmap(high, PAGE_BYTES);
	walker->end_page = (uint64_t)USER_TOP_ENTRIES << (shift - PAGE_SHIFT);
#ifdef __aarch64__
	if (!(address >> 39))
		shift = 30;
	walker->end_page =
		MIN((uint64_t)USER_TOP_ENTRIES << shift, UINT64_C(1) << 52) >> PAGE_SHIFT;
#endif
	walker->request->top_shift = shift;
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

/*
 * Returns 1 if the walk from `direct_map` finds the beacon. DAMON or reclaim may have taken some
 * bits.
 */
static int try_direct_map(struct walker *walker, const struct beacon *beacon, uint64_t direct_map)
{
	const struct walk_leaf *leaf = walker->program->bss->leaves;
	uint64_t lit = 0, found = 0, strays = 0;

	walker->request->direct_map = direct_map;
	TRY(walker_run(walker, beacon->pagemap, WALK_RANGE, beacon->address,
		       beacon->address + PAGE_BYTES, UNLIMITED));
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

	found = walker_run(walker, beacon->pagemap, WALK_RANGE, 0, 0, UNLIMITED);
	request->direct_map_variable = 0;
	if (found == -ESRCH || (!found && (int64_t)request->root >= 0))
		return fail(EPERM, "eBPF cannot read kernel memory here, as under lockdown%s",
			    kernel_module_advice());
	TRY(found);
	found = request->direct_map ? try_direct_map(walker, beacon, request->direct_map) : 0;
	highest = request->root & ~(GIB - 1);
	for (uint64_t below = 0; !found && below < PHYSICAL_MAX; below += GIB)
		found = try_direct_map(walker, beacon, highest - below);
	if (!found)
		return fail(ENOTSUP,
			    "eBPF cannot find the page tables on this kernel, as under Xen PV%s",
			    kernel_module_advice());
	return MIN(found, 0);
}

/* With the right bit, the beacon's pages stay resident when they are made inaccessible. */
static int find_prot_none_bit(struct walker *walker, const struct beacon *beacon)
{
	const struct walk_leaf *leaf = walker->program->bss->leaves;

	if (mprotect((void *)beacon->address, TABLE_BYTES, PROT_NONE) < 0)
		return fail_errno("cannot protect a page");
	for (size_t i = 0; i < ARRAY_SIZE(prot_none_bits); i++) {
		walker->request->prot_none_bit = prot_none_bits[i];
		TRY(walker_run(walker, beacon->pagemap, WALK_RANGE, beacon->address,
			       beacon->address + PAGE_BYTES, UNLIMITED));
		if (walker->request->leaves == 1 && leaf->entries)
			return 0;
	}
	return fail(ENOTSUP, "eBPF does not know this kernel's page-table entries%s",
		    kernel_module_advice());
}

static int calibrate(struct walker *walker)
{
	struct beacon beacon = { 0 };
	int error;

	walker->request = &walker->program->bss->request;
	count_levels(walker);
	walker->request->prot_none_bit = prot_none_bits[0];
	walker->request->frame_mask = FRAME_MASK & ~encryption_bit();
	walker->request->direct_map_variable = find_direct_map_variable();
	error = light_beacon(&beacon);
	if (!error)
		error = find_direct_map(walker, &beacon);
	if (!error)
		error = find_prot_none_bit(walker, &beacon);
	if (beacon.mapping != MAP_FAILED)
		munmap(beacon.mapping, 2 * TABLE_BYTES);
	close_if_open(&beacon.pagemap);
	return error;
}

static int load(struct walker *walker)
{
#if !defined(__x86_64__) && !defined(__aarch64__)
	return fail(ENOTSUP, "recording needs an x86-64 or arm64 CPU");
#endif
	if (access(BTF_PATH, F_OK) < 0)
		return fail(ENOTSUP,
			    "this kernel has no BTF (" BTF_PATH
			    "), which eBPF needs; boot one built "
			    "with CONFIG_DEBUG_INFO_BTF%s",
			    kernel_loads_modules() ? ", or load the kernel module" : "");
	if (!getenv("PAGETRAIL_BPF_LOG"))
		libbpf_set_print(NULL);

	walker->program = walk_bpf__open_and_load();
	if (walker->program)
		return calibrate(walker);
	if (errno == EPERM)
		return fail(EPERM, "no permission to load eBPF, which needs root or CAP_BPF and "
				   "CAP_PERFMON; run pagetrail with sudo");
	if (kernel_hides_memory())
		return fail(
			EPERM,
			"the kernel is locked down for confidentiality, so eBPF cannot read its "
			"memory%s",
			kernel_module_advice());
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

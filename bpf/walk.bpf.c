/*
 * Reads the accessed bits from a process's page tables, on x86-64 or arm64. It hooks
 * nothing: user space runs it as a system call. It takes no lock, so a table
 * may be freed under it; whatever it reads counts only if the entry that led
 * there is unchanged afterwards.
 */
#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

#include "walk.h"

/* bpf_probe_read_kernel() is for programs under the GPL. */
char licence[] SEC("license") = "GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
typedef struct {
	int counter;
} atomic_t;

struct mm_struct {
	void *pgd;
	atomic_t mm_users;
};

struct file {
	void *private_data;
};

struct fdtable {
	struct file **fd;
};

struct files_struct {
	struct fdtable *fdt;
};

struct task_struct {
	struct files_struct *files;
};
#pragma clang attribute pop

#define HAS(entry, bit) ((entry) >> (bit)&1)
#ifdef BIT_HUGE
#define HAS_HUGE_FLAG(entry) HAS(entry, BIT_HUGE)
#else
#define HAS_HUGE_FLAG(entry) (!HAS(entry, BIT_NOT_HUGE))
#endif
#define BIT_PROT_NONE (request.prot_none_bit % 64)

/* Left alone, the compiler does all of an unrolled loop's loads first, and overflows the stack. */
#define KEEP_IN_ORDER(value) asm volatile("" : "+r"(value) : : "memory")

#define PAGE_SHIFT 12
#define PMD_SHIFT 21
#define PUD_SHIFT 30
#define LEVEL_BITS 9
#define ALL_WORDS ((1U << TABLE_WORDS) - 1)

struct walk_request request;
struct walk_leaf leaves[WALK_STEPS];
__u64 list[WALK_STEPS];
__u64 copies[WALK_COPIES][TABLE_ENTRIES];
static __u64 table[TABLE_ENTRIES];

static __always_inline __u64 read_entry(__u64 address)
{
	__u64 entry = 0;

	bpf_probe_read_kernel(&entry, sizeof(entry), (void *)address);
	return entry;
}

static __always_inline bool still_leads_to(__u64 slot, __u64 entry)
{
	return !slot || !((read_entry(slot) ^ entry) & ~(1ULL << BIT_ACCESSED));
}

static __always_inline void skip(__u64 entries, __u32 shift)
{
	if (request.mode == WALK_LIST)
		request.next++;
	else
		request.next = ((request.next >> shift) + entries) << shift;
}

/* Not static, so that the verifier checks each of these once rather than at every call. */
__noinline __u64 gather(__u32 word, __u32 bit)
{
	const __u64 *entries = &table[(word % TABLE_WORDS) * 64];
	__u64 bits = 0;

#pragma unroll
	for (int i = 0; i < 64; i++) {
		bits |= HAS(entries[i], bit % 64) << i;
		KEEP_IN_ORDER(bits);
	}
	return bits;
}

/* Copies one word's 64 entries from the table at `at`, if it is among the bits of `words`. */
__noinline int copy_word(__u64 at, __u32 word, __u32 words)
{
	word %= TABLE_WORDS;
	if (HAS(words, word))
		bpf_probe_read_kernel(&table[word * 64], 64 * sizeof(__u64),
				      (void *)(at + word * 64 * sizeof(__u64)));
	return 0;
}

/* How many of a word's entries, from `from` on, are zero. */
__noinline __u32 count_empty_in_word(__u32 word, __u32 from)
{
	const __u64 *entries = &table[(word % TABLE_WORDS) * 64];
	__u64 any = 0;
	__u32 count;

#pragma unroll
	for (int i = 0; i < 64; i++) {
		any |= entries[i];
		KEEP_IN_ORDER(any);
	}
	if (!any)
		return 64 - from;
	for (count = 0; count < 64; count++) {
		__u64 at = (__u64)from + count;

		/* The verifier must see the check on the very register that indexes. */
		asm volatile("" : "+r"(at));
		if (at >= 64 || entries[at])
			break;
	}
	return count;
}

/*
 * How many entries of the table at `at`, from `index` on, are zero. It copies no more than it must.
 */
__noinline __u32 count_empty(__u64 at, __u32 index)
{
	__u32 next = index;

	for (int left = TABLE_WORDS; left && next < TABLE_ENTRIES; left--) {
		__u32 word = next / 64;

		copy_word(at, word, ALL_WORDS);
		next += count_empty_in_word(word, next % 64);
		if (next / 64 == word)
			break;
	}
	return next - index;
}

static __always_inline __u64 count_bits(__u64 bits)
{
	bits -= (bits >> 1) & 0x5555555555555555ULL;
	bits = (bits & 0x3333333333333333ULL) + ((bits >> 2) & 0x3333333333333333ULL);
	return (((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL) >> 56;
}

/* In most runs of 64 entries a flag is the same throughout, which `any` and `all` show cheaply. */
static __always_inline __u64 bits_of(__u32 word, __u32 bit, __u64 any, __u64 all)
{
	if (!HAS(any, bit))
		return 0;
	return HAS(all, bit) ? ~0ULL : gather(word, bit);
}

#ifdef BIT_CONTIGUOUS
/* Sets all 16 bits of each aligned run that has any. */
static __always_inline __u64 fill_runs(__u64 bits)
{
	bits |= bits >> 8 & 0x00ff00ff00ff00ffULL;
	bits |= bits >> 4 & 0x000f000f000f000fULL;
	bits |= bits >> 2 & 0x0003000300030003ULL;
	return ((bits | bits >> 1) & 0x0001000100010001ULL) * 0xffff;
}
#endif

/* The CPU may mark any one entry of a contiguous run, and the kernel clears them all. */
static __always_inline __u64 accessed_bits(__u32 word, __u64 resident, __u64 any, __u64 all)
{
	__u64 accessed = bits_of(word, BIT_ACCESSED, any, all) & resident;

#ifdef BIT_CONTIGUOUS
	accessed |= fill_runs(accessed & bits_of(word, BIT_CONTIGUOUS, any, all)) & resident;
#endif
	return accessed;
}

/* Returns how many entries are resident. */
__noinline __u64 scan_word(__u32 word)
{
	struct walk_leaf *leaf = &leaves[request.leaves % WALK_STEPS];
	__u64 any = 0, all = ~0ULL, resident, accessed;

	word %= TABLE_WORDS;
#pragma unroll
	for (int i = 0; i < 64; i++) {
		__u64 entry = table[word * 64 + i];

		any |= entry;
		all &= entry;
		KEEP_IN_ORDER(any);
		KEEP_IN_ORDER(all);
	}
	resident = bits_of(word, BIT_PRESENT, any, all);
	if (~resident)
		resident |= bits_of(word, BIT_PROT_NONE, any, all);
	accessed = accessed_bits(word, resident, any, all);
	leaf->accessed[word] = accessed;
	leaf->read_only[word] = accessed ? accessed & ~bits_of(word, BIT_WRITABLE, any, all) : 0;
	leaf->special[word] = accessed ? accessed & bits_of(word, BIT_SPECIAL, any, all) : 0;
	leaf->resident[word] = resident;
	request.found += count_bits(accessed);
	return count_bits(resident);
}

static __always_inline void report(__u64 address, __u64 huge_pages)
{
	struct walk_leaf *leaf = &leaves[request.leaves++ % WALK_STEPS];

	leaf->address = address;
	leaf->huge_pages = huge_pages;
}

static __always_inline void visit_huge(__u64 entry, __u64 address, __u32 shift)
{
	struct walk_leaf *leaf = &leaves[request.leaves % WALK_STEPS];

	leaf->accessed[0] = HAS(entry, BIT_ACCESSED);
	leaf->read_only[0] = HAS(entry, BIT_ACCESSED) && !HAS(entry, BIT_WRITABLE);
	/* No way of clearing reaches a gigantic page, or a device's memory. */
	leaf->special[0] =
		HAS(entry, BIT_ACCESSED) && (HAS(entry, BIT_SPECIAL) || shift > PMD_SHIFT);
	if (request.keeps_entries)
		copies[request.leaves % WALK_COPIES][0] = entry;
	request.found += HAS(entry, BIT_ACCESSED);
	/* An item of a list gets an answer under its own address. */
	report(request.mode == WALK_LIST ? address : address >> shift << shift,
	       1ULL << (shift - PAGE_SHIFT));
}

__noinline __u64 scan_wanted_word(__u32 word, __u32 words)
{
	struct walk_leaf *leaf = &leaves[request.leaves % WALK_STEPS];

	word %= TABLE_WORDS;
	if (HAS(words, word))
		return scan_word(word);
	leaf->resident[word] = leaf->accessed[word] = leaf->read_only[word] = leaf->special[word] =
		0;
	return 0;
}

/*
 * Goes down to the next address and moves past one table, one huge page or a run
 * of empty entries. If a table vanishes it stays put, to try again.
 */
__noinline int step(void)
{
	bool is_listed = request.mode == WALK_LIST;
	__u64 item = list[request.next % WALK_STEPS];
	__u64 address = is_listed ? item & ~(__u64)ALL_WORDS : request.next;
	__u64 at = request.root, parent_slot = 0, parent = 0, resident = 0;
	__u32 shift = request.top_shift, words = is_listed ? item & ALL_WORDS : ALL_WORDS;
	__u32 last_shift = request.mode == WALK_SURVEY ? PUD_SHIFT : PMD_SHIFT;

	for (int level = 0; level < 4 && shift >= last_shift; level++, shift -= LEVEL_BITS) {
		__u32 index = (address >> shift) % TABLE_ENTRIES;
		__u64 slot = at + index * sizeof(__u64), entry = read_entry(slot);
		bool is_huge = shift <= PUD_SHIFT && HAS_HUGE_FLAG(entry) &&
			       (HAS(entry, BIT_PRESENT) || HAS(entry, BIT_PROT_NONE));
		__u32 empty = 0;

		if (!entry && !is_listed)
			empty = count_empty(at, index + 1);
		if (!still_leads_to(parent_slot, parent))
			return 0;
		if (is_huge)
			visit_huge(entry, address, shift);
		if (is_huge || !HAS(entry, BIT_PRESENT)) {
			skip(1 + empty, shift);
			return 0;
		}
		parent_slot = slot;
		parent = entry;
		at = request.direct_map + (entry & request.frame_mask);
	}
	if (words == ALL_WORDS)
		bpf_probe_read_kernel(table, sizeof(table), (void *)at);
	for (__u32 word = 0; words != ALL_WORDS && word < TABLE_WORDS; word++)
		copy_word(at, word, words);
	if (!still_leads_to(parent_slot, parent))
		return 0;
	for (__u32 word = 0; word < TABLE_WORDS; word++)
		resident += scan_wanted_word(word, words);
	leaves[request.leaves % WALK_STEPS].entries = resident;
	if (resident && request.keeps_entries)
		bpf_probe_read_kernel(copies[request.leaves % WALK_COPIES], sizeof(table), table);
	if (resident)
		report(address >> last_shift << last_shift, 0);
	skip(1, last_shift);
	return 0;
}

static long step_until_end(__u32 index, void *unused)
{
	if (request.next >= request.end || request.found >= request.limit)
		return 1;
	step();
	return 0;
}

/* Opening pagemap had the kernel check our permission, and pins the mm_struct and its top table. */
static __always_inline struct mm_struct *find_address_space(void)
{
	struct task_struct *self = (void *)bpf_get_current_task();
	struct file **files = BPF_CORE_READ(self, files, fdt, fd);
	struct file *pagemap = (void *)read_entry((__u64)&files[request.pagemap_fd]);

	return BPF_CORE_READ(pagemap, private_data);
}

SEC("syscall")
int walk(void *unused)
{
	struct mm_struct *mm = find_address_space();

	if (request.direct_map_variable)
		request.direct_map = read_entry(request.direct_map_variable);
	request.leaves = request.found = 0;
	request.root = (__u64)BPF_CORE_READ(mm, pgd);
	request.status = mm && !request.root ? WALK_UNREADABLE : WALK_OK;
	if (request.root && BPF_CORE_READ(mm, mm_users.counter))
		bpf_loop(WALK_STEPS, step_until_end, NULL, 0);
	if (!request.status && !BPF_CORE_READ(mm, mm_users.counter))
		request.status = WALK_GONE;
	return 0;
}

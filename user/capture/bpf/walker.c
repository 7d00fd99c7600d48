#include "capture/bpf/program.h"

#include "capture/kernel.h"

#include <bpf/bpf.h>

int walker_run(struct walker *walker, int pagemap, enum walk_mode mode, uint64_t next, uint64_t end,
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
		return fail(ENOTSUP, "eBPF cannot reach the page tables on this kernel%s",
			    kernel_module_advice());
	return walker->request->status == WALK_GONE ? -ESRCH : 0;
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
	if (leaf->special[0])
		TRY(sample ? pageset_add_range(&reading->special, sample, page, page + pages)
			   : table_add_huge(&reading->special, page, pages));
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

/* Lists up to `most` of the sample's tables from the front of the scope. Returns how many. */
static size_t list_tables(struct walker *walker, const struct scope *scope, size_t most)
{
	const struct pageset *sample = scope->sample;
	__u64 *list = walker->program->bss->list;
	size_t count = 0;

	for (size_t i = pageset_find(sample, scope->first);
	     i < sample->n && sample->v[i].index * 64 < scope->end; i++) {
		uint64_t table = sample->v[i].index / TABLE_WORDS;

		if (!count || list[count - 1] / TABLE_BYTES != table) {
			if (count == most)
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
	size_t listed = list_tables(walker, scope, MIN(limit, WALK_STEPS - 1) + 1),
	       count = MIN(listed, limit), done;

	TRY(walker_run(walker, pagemap, WALK_LIST, 0, count, UNLIMITED));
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
	uint64_t end = MIN(scope->end, walker->end_page);

	TRY(walker_run(walker, pagemap, WALK_RANGE, scope->first << PAGE_SHIFT, end << PAGE_SHIFT,
		       limit));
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

/* x86 inverts the frame of an entry that is not present, as those of NUMA balancing are. */
static uint64_t frame_of(const struct walker *walker, uint64_t entry)
{
#ifdef __x86_64__
	entry = entry >> BIT_PRESENT & 1 ? entry : ~entry;
#endif
	return (entry & walker->request->frame_mask) >> PAGE_SHIFT;
}

static struct page_entry describe_entry(const struct walker *walker, uint64_t page, uint64_t entry,
					bool is_huge, bool is_accessed)
{
	uint64_t frame = frame_of(walker, entry);

	/* Below its frame number, a huge entry has more flags. */
	return (struct page_entry){ .page = page,
				    .frame = is_huge ? frame - frame % TABLE_PAGES : frame,
				    .is_huge = is_huge,
				    .is_writable = entry >> BIT_WRITABLE & 1,
				    .is_accessed = is_accessed };
}

static int add_entries(const struct walker *walker, size_t leaf_index, const struct pageset *pages,
		       bool only_accessed, struct page_entries *entries)
{
	struct walk_leaf *leaf = &walker->program->bss->leaves[leaf_index];
	const __u64 *copy = walker->program->bss->copies[leaf_index];
	const __u64 *wanted = only_accessed ? leaf->accessed : leaf->resident;
	uint64_t first = leaf->address >> PAGE_SHIFT;

	if (leaf->huge_pages && (leaf->special[0] || (only_accessed && !leaf->accessed[0])))
		return 0;
	if (leaf->huge_pages)
		return vec_push(entries,
				describe_entry(walker, first, copy[0], true, leaf->accessed[0]));
	keep_sampled(leaf, pages);
	for (size_t word = 0; word < TABLE_WORDS; word++) {
		for (uint64_t bits = wanted[word] & ~leaf->special[word]; bits; bits &= bits - 1) {
			size_t i = word * 64 + __builtin_ctzll(bits);

			TRY(vec_push(entries, describe_entry(walker, first + i, copy[i], false,
							     leaf->accessed[word] >> i % 64 & 1)));
		}
	}
	return 0;
}

static int read_entries(struct walker *walker, int pagemap, const struct pageset *pages,
			bool only_accessed, struct page_entries *entries)
{
	struct scope scope = { 0, PAGES_END, pages };
	int error = 0;

	entries->n = 0;
	walker->request->keeps_entries = true;
	while (!error && pages->n && scope.first < scope.end) {
		error = read_listed(walker, pagemap, &scope, WALK_COPIES);
		for (size_t i = 0; !error && i < walker->request->leaves; i++)
			error = add_entries(walker, i, pages, only_accessed, entries);
	}
	walker->request->keeps_entries = false;
	return error;
}

int walker_read_entries(struct walker *walker, int pagemap, const struct pageset *pages,
			struct page_entries *entries)
{
	return read_entries(walker, pagemap, pages, true, entries);
}

int walker_read_resident_entries(struct walker *walker, int pagemap, const struct pageset *pages,
				 struct page_entries *entries)
{
	return read_entries(walker, pagemap, pages, false, entries);
}

int walker_survey(struct walker *walker, int pagemap, struct pageset *tables)
{
	const struct walk_leaf *leaves = walker->program->bss->leaves;
	uint64_t end = walker->end_page << PAGE_SHIFT;

	for (uint64_t next = 0; next < end; next = walker->request->next) {
		TRY(walker_run(walker, pagemap, WALK_SURVEY, next, end, UNLIMITED));
		for (size_t i = 0; i < walker->request->leaves; i++)
			TRY(leaves[i].huge_pages
				    ? pageset_add_run(tables, leaves[i].address / TABLE_BYTES,
						      TABLE_ENTRIES)
				    : table_add_bits(tables, leaves[i].address / TABLE_BYTES,
						     leaves[i].resident));
	}
	return 0;
}

#include "formats/ranges.h"

#include "base/sort.h"
#include "base/units.h"
#include "trace/holdings.h"

#include <stdio.h>

/* The vDSO and its like come to less than this in each process, and are not listed. */
#define SPECIAL_PAGES 16

struct lister {
	const struct trace_header *header;
	const struct range_options *options;
	struct idle idle;
	struct holdings *holdings; /* NULL if the trace does not say which pages are resident */
	struct held_batch last;
	struct trace_totals totals;
	struct u64s keys; /* without holdings: those that were touched, ascending */
	struct extent_list runs;
	struct u8s text;
};

static int check_trace(const struct trace_header *header)
{
	if (!header->has_processes || !header->has_snapshots || !header->has_time)
		return fail(EINVAL, "ranges need a recording, with processes and clock times");
	if (header_is_thinned(header) || header->counts_once)
		return fail(EINVAL,
			    "it is reduced, and no longer says when each process last touched "
			    "each page; record with --full for ranges");
	return 0;
}

static int follow(void *context, const struct pagetrail_batch *batch)
{
	struct lister *lister = context;
	struct pagetrail_batch named = *batch;

	totals_add(&lister->totals, batch);
	TRY(held_batch_copy(&lister->last, batch));
	return lister->holdings ? holdings_count_once(lister->holdings, lister->header, &named)
				: idle_follow_touches(&lister->idle, lister->header, batch);
}

static int check_end(const struct lister *lister)
{
	const struct cohorts *cohorts = &lister->idle.cohorts;
	bool has_pid = !lister->options->pid;

	if (!cohorts->reached)
		return fail(
			ERANGE, "it covers only %s%s, so no page is known to have been idle for %s",
			show_duration(subtract_or_zero(lister->last.time_ns, cohorts->start_ns))
				.text,
			cohorts->start_ns > lister->totals.start_ns ? " since its last gap" : "",
			show_duration(lister->options->idle_ns).text);
	vec_for_each(process, &lister->last.processes)
		has_pid |= process->space->pid == lister->options->pid;
	return has_pid ? 0
		       : fail(ESRCH, "process %u is not in its last snapshot",
			      lister->options->pid);
}

static void give_notices(const struct lister *lister)
{
	const struct trace_header *header = lister->header;
	uint64_t unclearable = lister->last.snapshot.unclearable * header->sample;
	bool has_pages = !lister->holdings;

	vec_for_each(process, &lister->last.processes)
		has_pages |= process->space->extent_count;
	if (!has_pages)
		notice("every process had ended by the last snapshot; --end chooses an earlier "
		       "one");
	if (!lister->holdings)
		notice("this trace does not say which pages were resident or shared, so the ranges "
		       "have only those that were touched earlier in it, and some may be gone");
	if (header->sample > 1)
		notice("this is a sample of one page in %" PRIu64 ", and only those are listed: "
		       "multiply their size by %" PRIu64 ", or record without --sample to list all",
		       header->sample, header->sample);
	if (unclearable > SPECIAL_PAGES * lister->last.processes.n)
		notice("the bits of %s were not cleared, so those pages are listed though they may "
		       "be in use",
		       show_bytes((double)unclearable * (double)header->page_size).text);
	if (lister->totals.unflushed)
		notice("the TLB could not be flushed, so pages in constant use may be listed");
	if (lister->totals.beside_reclaim || lister->totals.beside_damon)
		notice("%s was clearing accessed bits too, so a few pages in use may be listed",
		       lister->totals.beside_reclaim ? "reclaim" : "DAMON");
}

static int list_touched(struct lister *lister, const struct pagetrail_space *space)
{
	const struct u64s *keys = &lister->keys;

	lister->runs.n = 0;
	for (size_t i = lower_bound_u64(keys->v, keys->n, page_key(space->id, 0));
	     i < keys->n && PAGETRAIL_SPACE(keys->v[i]) == space->id; i++)
		if (idle_rank_of_key(&lister->idle, keys->v[i]))
			TRY(extents_add(&lister->runs, (struct pagetrail_extent){
							       PAGETRAIL_PAGE(keys->v[i]), 1 }));
	return 0;
}

static int print_range(struct lister *lister, uint32_t pid, uint64_t start, uint64_t end)
{
	char line[64];

	return vec_append(
		&lister->text, line,
		snprintf(line, sizeof(line), "%u,0x%" PRIx64 ",0x%" PRIx64 "\n", pid, start, end));
}

/* The kernel's own pages cannot be moved, and their bits may never be cleared. */
static bool is_special(const struct pagetrail_mapping *mapping)
{
	return !strcmp(mapping->path, "[vdso]") || !strcmp(mapping->path, "[vsyscall]") ||
	       !strncmp(mapping->path, "[vvar", strlen("[vvar"));
}

/* A range stays within one mapping, so that one which a tool cannot act on spoils no other. */
static int print_runs(struct lister *lister, const struct pagetrail_space *space)
{
	uint64_t size = lister->header->page_size;
	size_t first = 0;

	vec_for_each(run, &lister->runs) {
		uint64_t start = run->first * size, end = (run->first + run->count) * size;

		if (run->first + run->count > UINT64_MAX / size)
			return fail(ERANGE, "page 0x%" PRIx64 " has no 64-bit address", run->first);
		if (!space->mapping_count)
			TRY(print_range(lister, space->pid, start, end));
		while (first < space->mapping_count && space->mappings[first].end <= start)
			first++;
		for (size_t i = first; i < space->mapping_count && space->mappings[i].start < end;
		     i++)
			if (!is_special(&space->mappings[i]))
				TRY(print_range(lister, space->pid,
						MAX(start, space->mappings[i].start),
						MIN(end, space->mappings[i].end)));
	}
	return 0;
}

/* After an exec, the snapshot has the process's old address space too. */
static bool is_listed(const struct lister *lister, size_t index)
{
	const struct processes *processes = &lister->last.processes;
	uint32_t pid = processes->v[index].space->pid;

	for (size_t i = index + 1; !lister->holdings && i < processes->n; i++)
		if (processes->v[i].space->pid == pid)
			return false;
	return !lister->options->pid || pid == lister->options->pid;
}

static int print_all(struct lister *lister)
{
	static const char heading[] = "pid,start,end\n";

	TRY(check_end(lister));
	give_notices(lister);
	TRY(vec_append(&lister->text, heading, strlen(heading)));
	if (!lister->holdings)
		TRY(map_keys(&lister->idle.private_states, &lister->keys));
	for (size_t i = 0; i < lister->last.processes.n; i++) {
		const struct pagetrail_space *space = lister->last.processes.v[i].space;

		if (!is_listed(lister, i))
			continue;
		TRY(lister->holdings ? holdings_list_idle(lister->holdings, i, &lister->runs)
				     : list_touched(lister, space));
		TRY(print_runs(lister, space));
	}
	return 0;
}

static int list(struct lister *lister, struct source *source, const char *name)
{
	int error = check_trace(&source->header);

	if (!error && source->header.has_residency) {
		TRY(holdings_new(&lister->holdings));
		holdings_keep_ages(lister->holdings, &lister->idle);
	}
	if (!error) {
		TRY(source_each(source, follow, lister));
		error = print_all(lister);
	}
	return error < 0 ? fail_within(error, "%s", name) : 0;
}

int ranges_write(struct source *source, const char *name, const struct range_options *options,
		 struct output *output)
{
	struct lister lister = { .header = &source->header,
				 .options = options,
				 .idle.cohorts = { .ages_ns = &options->idle_ns, .age_count = 1 } };
	int error = list(&lister, source, name);

	if (!error)
		error = output_write(output, lister.text.v, lister.text.n);
	if (!error)
		error = output_finish(output);
	holdings_free(lister.holdings);
	idle_free(&lister.idle);
	held_batch_free(&lister.last);
	free(lister.keys.v);
	free(lister.runs.v);
	free(lister.text.v);
	return error;
}

#include "trace/select.h"

#include "base/sort.h"
#include "base/units.h"
#include "trace/holdings.h"

#define PROGRESS_STEP (UINT64_C(1) << 24)

struct selection {
	struct source source;
	struct source *inner;
	char *name;
	struct pagetrail_options options;
	unsigned shift; /* from the trace's pages to the chosen size */
	uint64_t tick;
	bool found_pid, ended;
	bool has_read, has_selected;
	uint64_t last_ns, last_tick; /* where the latest batch of the input ended */
	struct references references;
	struct held_batch held;
	struct u64s distinct;
};

static void (*progress_observer)(uint64_t references);

void select_on_progress(void (*observer)(uint64_t references))
{
	progress_observer = observer;
}

static uint64_t reblock(const struct selection *selection, uint64_t key)
{
	if (!selection->source.header.has_processes)
		return key >> selection->shift;
	key = selection->shift && selection->inner->header.counts_once ? name_origin(key) : key;
	return page_key(PAGETRAIL_SPACE(key), PAGETRAIL_PAGE(key) >> selection->shift);
}

/* Divides by the old pages in a new one, and rounds up. */
static uint64_t scale_up(const struct selection *selection, uint64_t pages)
{
	return (pages + (UINT64_C(1) << selection->shift) - 1) >> selection->shift;
}

/* Narrows the held batch to the chosen process. Returns false if it is not there. */
static bool keep_process(struct selection *selection)
{
	struct held_batch *held = &selection->held;
	uint64_t accessed = 0, resident = 0;
	size_t kept = 0;

	vec_for_each(process, &held->processes) {
		if (process->space->pid != selection->options.pid) {
			space_release(process->space);
			continue;
		}
		accessed += process->accessed;
		resident += process->resident;
		held->processes.v[kept++] = *process;
	}
	/* These are of all the processes together. */
	if (kept < held->processes.n) {
		held->snapshot.surge = 0;
		held->snapshot.counters =
			(struct pagetrail_counters){ held->snapshot.counters.flags &
						     ~PAGETRAIL_OF_CGROUP };
		memset(held->snapshot.resident_by_kind, 0, sizeof(held->snapshot.resident_by_kind));
	}
	held->processes.n = kept;
	if (held->has_snapshot) {
		held->span = held->snapshot.accessed = accessed;
		held->snapshot.resident = resident;
	}
	selection->found_pid |= kept > 0;
	return kept > 0;
}

static bool keeps_key(const struct selection *selection, uint64_t key)
{
	if (!selection->options.pid)
		return true;
	vec_for_each(process, &selection->held.processes)
		if (process->space->id == PAGETRAIL_SPACE(key))
			return true;
	return false;
}

/* Counts of larger pages come from the references where all are there, and else by division. */
static int recount(struct selection *selection)
{
	struct held_batch *held = &selection->held;
	struct u64s *distinct = &selection->distinct;
	bool thinned = header_is_thinned(&selection->source.header);

	distinct->n = 0;
	TRY(vec_append(distinct, selection->references.pages.v, selection->references.pages.n));
	TRY(sort_unique_u64(distinct->v, &distinct->n));
	held->huge.n = held->freed.n = 0;
	memset(held->snapshot.resident_by_kind, 0, sizeof(held->snapshot.resident_by_kind));
	held->snapshot.accessed =
		thinned ? MAX(scale_up(selection, held->snapshot.accessed), distinct->n)
			: distinct->n;
	held->snapshot.resident = scale_up(selection, held->snapshot.resident);
	held->snapshot.unclearable = scale_up(selection, held->snapshot.unclearable);
	vec_for_each(process, &held->processes)
		process->resident = scale_up(selection, process->resident);
	return 0;
}

/* Rebuilds a batch. Returns 0 if nothing of it is selected. */
static int rebuild(struct selection *selection, struct pagetrail_batch *batch)
{
	const struct pagetrail_options *options = &selection->options;
	struct references *references = &selection->references;
	struct held_batch *held = &selection->held;
	uint64_t from = batch->tick, to = batch->tick + batch->span;
	size_t huge = 0;

	if (!batch->snapshot) {
		from = MAX(from, options->start_tick);
		to = MIN(to, options->end_tick);
	}
	TRY(held_batch_copy(held, batch));
	held->span = to - from;
	if (options->pid && !keep_process(selection))
		return 0;
	references_clear(references);
	references->has_writes = batch->writes;
	references->has_ticks = batch->ticks;
	for (size_t i = 0; i < batch->count; i++) {
		uint64_t tick = batch_tick(batch, i);

		if (tick > from && tick <= to && keeps_key(selection, batch->pages[i]))
			TRY(references_add(references, reblock(selection, batch->pages[i]),
					   batch_is_write(batch, i),
					   tick - from + selection->tick));
	}
	vec_for_each(key, &held->huge)
		if (keeps_key(selection, *key))
			held->huge.v[huge++] = *key;
	held->huge.n = huge;
	if (held->has_snapshot && references->pages.n)
		held->span = MAX(held->span, 1);
	if (held->has_snapshot && selection->shift)
		TRY(recount(selection));
	*batch = held_batch_view(held);
	references_lend(references, batch);
	return 1;
}

static bool needs_rebuilding(const struct selection *selection, const struct pagetrail_batch *batch)
{
	const struct pagetrail_options *options = &selection->options;

	return selection->shift || options->pid ||
	       (batch->ticks && batch->tick != selection->tick) ||
	       batch->tick < options->start_tick || batch->tick + batch->span > options->end_tick;
}

static int explain_empty_span(const struct selection *selection)
{
	const struct pagetrail_options *options = &selection->options;

	if (selection->ended && options->start_ns)
		return fail(ERANGE,
			    "nothing in it lies between --start and --end; it goes on at %s",
			    show_duration(selection->last_ns).text);
	if (selection->ended)
		return fail(ERANGE, "--end is before the first that it holds, at %s",
			    show_duration(selection->last_ns).text);
	if (!selection->has_read)
		return fail(ERANGE, "--start is past its end");
	if (options->start_ns > selection->last_ns)
		return fail(ERANGE, "--start is past its end, which is at %s",
			    show_duration(selection->last_ns).text);
	return fail(ERANGE, "--start is past its end, which is after %s references",
		    show_count(selection->last_tick).text);
}

static int next_selected(struct selection *selection, struct pagetrail_batch *batch)
{
	const struct pagetrail_options *options = &selection->options;
	int result;

	while (!selection->ended && (result = selection->inner->next(selection->inner, batch))) {
		TRY(result);
		selection->has_read = true;
		selection->last_ns = batch->time_ns;
		selection->last_tick = batch->tick + batch->span;
		selection->ended =
			batch->time_ns >= options->end_ns || batch->tick >= options->end_tick;
		if (selection->ended || batch->time_ns < options->start_ns ||
		    (options->start_tick && batch->tick + batch->span <= options->start_tick))
			continue;
		selection->has_selected = true;
		if (needs_rebuilding(selection, batch)) {
			TRY(result = rebuild(selection, batch));
			if (!result)
				continue;
		}
		batch->tick = selection->tick;
		selection->tick += batch->span;
		/* The XOR is this large just when the ticks have passed a multiple of the step. */
		if (progress_observer && (batch->tick ^ selection->tick) >= PROGRESS_STEP)
			progress_observer(selection->tick);
		return 1;
	}
	if (options->refuse_empty_span && !selection->has_selected &&
	    (selection->ended || options->start_ns || options->start_tick))
		return explain_empty_span(selection);
	if (options->pid && !selection->found_pid)
		return fail(ESRCH, "process %u is not in it; pagetrail info lists those that are",
			    options->pid);
	return 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct selection *selection = (struct selection *)source;
	int result = next_selected(selection, batch);

	source->status = selection->inner->status;
	return result < 0 ? fail_within(result, "%s", selection->name) : result;
}

static int seek(struct source *source, uint64_t time_ns)
{
	return source_seek(((struct selection *)source)->inner, time_ns);
}

static int choose_page_size(struct selection *selection, uint64_t page_size)
{
	struct trace_header *header = &selection->source.header;

	if (!page_size || page_size == header->page_size)
		return 0;
	if (page_size < header->page_size)
		return fail(EINVAL, "its pages are %s, and cannot be re-blocked to smaller ones",
			    show_bytes((double)header->page_size).text);
	if (header->sample > 1)
		return fail(EINVAL,
			    "it is a sample, which does not show whether the rest of a larger "
			    "page was touched; record without --sample to re-block");
	selection->shift = __builtin_ctzll(page_size / header->page_size);
	if (header->has_residency || header->counts_once)
		notice("%s: sharing and freeing are known only of 4 KiB pages, so re-blocked pages "
		       "are never freed%s",
		       selection->name, header->counts_once ? "" : ", and count in each process");
	header->has_residency = header->counts_once = false;
	header->page_size = page_size;
	header->order = ORDER_EXPLICIT;
	return header_add_reduction(header, REDUCTION_REBLOCK, page_size);
}

static int apply_options(struct selection *selection)
{
	struct pagetrail_options *options = &selection->options;
	struct trace_header *header = &selection->source.header;
	bool by_time = options->start_ns || options->end_ns;
	bool by_tick = options->start_tick || options->end_tick;

	if (by_time && !header->has_time)
		return fail(
			EINVAL,
			"it has no clock times; give --start and --end as counts of references");
	if (by_tick && header->interval_ns)
		return fail(EINVAL,
			    "it is a recording; give --start and --end as times, such as 90s");
	if (options->pid && !header->has_processes)
		return fail(EINVAL, "it does not name its processes, so --pid cannot select one");
	if (options->pid && header->counts_once)
		notice("%s was reduced with each shared page under its first toucher, so --pid "
		       "lacks those that another process touched first",
		       selection->name);
	header->has_residency &= !(options->pid && header->counts_once);
	if (by_time || by_tick)
		TRY(header_add_reduction(header, REDUCTION_CUT, 0));
	if (options->pid)
		TRY(header_add_reduction(header, REDUCTION_PROCESS, options->pid));
	TRY(choose_page_size(selection, options->page_size));
	if (!options->end_ns)
		options->end_ns = UINT64_MAX;
	if (!options->end_tick)
		options->end_tick = UINT64_MAX;
	return options->start_ns ? source_seek(selection->inner, options->start_ns) : 0;
}

static void free_selection(struct source *source)
{
	struct selection *selection = (struct selection *)source;

	source_free(selection->inner);
	references_free(&selection->references);
	held_batch_free(&selection->held);
	free(selection->distinct.v);
	free(selection->name);
	free(selection);
}

int select_new(struct source *inner, const char *name, const struct pagetrail_options *options,
	       struct source **source)
{
	struct selection *selection = calloc(1, sizeof(*selection));
	int error;

	if (!selection) {
		source_free(inner);
		return fail_memory();
	}
	selection->source = (struct source){ .format = inner->format,
					     .header = inner->header,
					     .next = next,
					     .seek = seek,
					     .free = free_selection };
	selection->inner = inner;
	selection->name = strdup(name);
	selection->options = *options;
	error = selection->name ? apply_options(selection) : fail_memory();
	if (error < 0) {
		free_selection(&selection->source);
		return error;
	}
	*source = &selection->source;
	return 0;
}

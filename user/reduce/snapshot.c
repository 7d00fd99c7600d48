/*
 * The snapshot method (Smith's Methods 2 and 2*): every T references, the set
 * of pages touched. Snapshots in the input are merged whole, never split.
 */
#include "base/sort.h"
#include "reduce/reducer.h"

enum mark {
	READ = 1,
	WRITTEN
};

struct snapshotter {
	struct sink sink;
	struct sink *next;
	struct reduce_options options;
	struct map marks;
	struct space_table spaces; /* seen since the last snapshot */
	struct map resident;	   /* by space id, plus one */
	struct references references;
	struct pageset set;
	struct map freed_after; /* pages of this snapshot that were freed since their last touch */
	struct held_batch held;
	uint64_t tick, time_ns; /* where the input has got to */
	uint64_t previous_ns;
};

static int list_processes(struct snapshotter *state)
{
	struct processes *processes = &state->held.processes;
	struct pagetrail_batch view;

	processes_clear(processes);
	vec_for_each(space, &state->spaces.spaces)
		TRY(processes_add(
			processes,
			(struct pagetrail_process){
				.space = *space,
				.resident = map_get(&state->resident, (*space)->id) - 1 }));
	processes_sort(processes);
	view = held_batch_view(&state->held);
	vec_for_each(page, &state->references.pages) {
		const struct pagetrail_process *owner =
			batch_process(&view, PAGETRAIL_SPACE(*page));

		if (owner)
			processes->v[owner - view.processes].accessed++;
	}
	space_table_clear(&state->spaces);
	map_clear(&state->resident);
	return 0;
}

static int order_references(struct snapshotter *state)
{
	struct references *references = &state->references;

	TRY(pageset_from_keys(&state->set, references->pages.v, references->pages.n));
	TRY(order_scan(state->options.order, state->options.seed, state->held.snapshot.index,
		       &state->set, &references->pages));
	vec_for_each(page, &references->pages) {
		struct map_entry *entry = map_probe(&state->marks, *page);

		TRY(vec_push(&references->writes, entry->value == WRITTEN));
		map_remove(&state->marks, entry);
	}
	return 0;
}

static int emit(struct snapshotter *state, uint64_t through)
{
	struct held_batch *held = &state->held;
	struct pagetrail_batch batch;

	TRY(order_references(state));
	held->span = through - held->tick;
	held->time_ns = state->time_ns;
	held->snapshot.interval_ns = state->time_ns - state->previous_ns;
	held->snapshot.accessed = state->references.pages.n;
	TRY(list_processes(state));
	TRY(sort_unique_u64(held->freed.v, &held->freed.n));
	batch = held_batch_view(held);
	references_lend(&state->references, &batch);
	TRY(state->next->put(state->next, &batch));
	references_clear(&state->references);
	held->snapshot = (struct pagetrail_snapshot){ .index = held->snapshot.index + 1 };
	held->tick = through;
	state->previous_ns = state->time_ns;
	TRY(map_keys(&state->freed_after, &held->freed));
	map_clear(&state->freed_after);
	return 0;
}

static int note_batch(struct snapshotter *state, const struct pagetrail_batch *batch)
{
	state->time_ns = batch->time_ns;
	for (size_t i = 0; i < batch->process_count; i++) {
		TRY(space_table_put(&state->spaces, batch->processes[i].space));
		TRY(map_set(&state->resident, batch->processes[i].space->id,
			    batch->processes[i].resident + 1));
	}
	return 0;
}

static void merge_snapshot(struct pagetrail_snapshot *merged, const struct pagetrail_snapshot *part)
{
	merged->cost_ns += part->cost_ns;
	cost_add(&merged->cost, &part->cost);
	merged->observed_ns += part->observed_ns;
	merged->sample = part->sample;
	merged->blind_ns += part->blind_ns;
	merged->skipped += part->skipped;
	merged->flags |= part->flags;
	merged->resident = part->resident;
	memcpy(merged->resident_by_kind, part->resident_by_kind, sizeof(part->resident_by_kind));
	merged->unclearable = part->unclearable;
}

static int add(struct snapshotter *state, uint64_t page, bool write)
{
	struct map_entry *entry = map_probe(&state->marks, page);

	if (unlikely(state->freed_after.count) && map_get(&state->freed_after, page))
		map_remove(&state->freed_after, map_probe(&state->freed_after, page));
	if (likely(entry->value)) {
		entry->value = write ? WRITTEN : entry->value;
		return 0;
	}
	TRY(map_set(&state->marks, page, write ? WRITTEN : READ));
	return vec_push(&state->references.pages, page);
}

static int put(struct sink *sink, const struct pagetrail_batch *batch)
{
	struct snapshotter *state = (struct snapshotter *)sink;
	uint64_t period = state->options.parameter;

	TRY(note_batch(state, batch));
	for (size_t i = 0; i < batch->freed_count; i++)
		TRY(map_get(&state->marks, batch->freed[i])
			    ? map_set(&state->freed_after, batch->freed[i], 1)
			    : vec_push(&state->held.freed, batch->freed[i]));
	for (size_t i = 0; i < batch->count; i++) {
		uint64_t elapsed = batch_tick(batch, i) - state->held.tick;

		/* Periods without a reference, as after another reduction, join the one before. */
		if (!batch->snapshot && elapsed > period) {
			TRY(emit(state, state->held.tick + (elapsed - 1) / period * period));
			TRY(note_batch(state, batch));
		}
		TRY(add(state, batch->pages[i], batch_is_write(batch, i)));
	}
	state->tick = batch->tick + batch->span;
	if (batch->snapshot)
		merge_snapshot(&state->held.snapshot, batch->snapshot);
	if (batch->snapshot ? state->tick - state->held.tick >= period
			    : state->tick - state->held.tick == period)
		return emit(state, state->tick);
	return 0;
}

static int begin(struct sink *sink, const struct trace_header *header)
{
	struct snapshotter *state = (struct snapshotter *)sink;
	struct trace_header reduced = *header;

	reduced.has_snapshots = true;
	/* Merging loses the peaks between snapshots, and the counters. */
	reduced.has_residency = false;
	reduced.order = state->options.order;
	reduced.seed = state->options.seed;
	state->references.has_writes = header->has_writes;
	state->held.has_snapshot = true;
	TRY(map_reserve(&state->marks, 1));
	TRY(header_add_reduction(&reduced, REDUCTION_SNAPSHOT, state->options.parameter));
	return state->next->begin(state->next, &reduced);
}

static int finish(struct sink *sink)
{
	struct snapshotter *state = (struct snapshotter *)sink;

	if (state->tick > state->held.tick)
		TRY(emit(state, state->tick));
	return state->next->finish(state->next);
}

static void free_snapshotter(struct sink *sink)
{
	struct snapshotter *state = (struct snapshotter *)sink;

	map_free(&state->marks);
	map_free(&state->freed_after);
	map_free(&state->resident);
	space_table_free(&state->spaces);
	references_free(&state->references);
	held_batch_free(&state->held);
	free(state->set.v);
	free(state);
}

int snapshot_new(const struct reduce_options *options, struct sink *next, struct sink **reducer)
{
	struct snapshotter *state = malloc(sizeof(*state));

	if (!state)
		return fail_memory();
	*state = (struct snapshotter){ .sink = { begin, put, finish, free_snapshotter },
				       .next = next,
				       .options = *options };
	*reducer = &state->sink;
	return 0;
}

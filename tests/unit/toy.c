#include "toy.h"

#include "trace/writer.h"

#include <stdio.h>
#include <sys/mman.h>

static size_t holders(const struct toy *toy, uint32_t id)
{
	size_t count = 0;

	for (size_t i = 0; i < PROCESSES; i++)
		for (size_t place = 0; place < 2 * PAGES; place++)
			count += toy->processes[i].id[place] == id;
	return count;
}

static void start_process(struct toy *toy, struct toy_process *process)
{
	*process = (struct toy_process){ true, toy->spaces++,
					 1000 + random_below(&toy->seed, 3) * 50 };
}

/* One event between two snapshots: a fork, a start, an exit, some frees or some writes. */
static void change(struct toy *toy)
{
	struct toy_process *process = &toy->processes[random_below(&toy->seed, PROCESSES)];
	struct toy_process *other = &toy->processes[random_below(&toy->seed, PROCESSES)];
	uint64_t event = random_below(&toy->seed, 8);

	if (!process->is_alive && other->is_alive && event < 6) {
		for (size_t place = 0; place < PAGES; place++)
			other->is_forked[place] = other->id[place];
		*process = *other;
		process->space = toy->spaces++;
	} else if (!process->is_alive) {
		start_process(toy, process);
	} else if (event == 0) {
		*process = (struct toy_process){ 0 };
	}
	for (size_t place = 0; process->is_alive && process != other && place < 2 * PAGES;
	     place++) {
		if (random_below(&toy->seed, 3) || !other->is_alive ||
		    process->space + 1 == toy->spaces)
			continue;
		if (event < 4)
			process->id[place] = 0;
		else if (place < PAGES && process->id[place] &&
			 holders(toy, process->id[place]) > 1)
			process->id[place] = ++toy->ids;
		if (place < PAGES)
			process->is_forked[place] = false;
	}
}

static void note_frees(struct toy *toy, uint64_t snapshot)
{
	for (uint32_t id = 1; id <= toy->ids; id++) {
		if (!toy->freed_before[id] && !holders(toy, id))
			toy->freed_before[id] = snapshot;
		if (toy->freed_before[id])
			continue;
		toy->held_in[id] |= UINT64_C(1) << snapshot;
		toy->resident_in[id] |= (uint64_t)!toy->is_swapped[id] << snapshot;
		toy->resident[snapshot] += !toy->is_swapped[id];
	}
	for (size_t i = 0; i < PAGES; i++)
		toy->file[i] = toy->freed_before[toy->file[i]] ? 0 : toy->file[i];
}

uint64_t page_of(const struct toy_process *process, size_t place)
{
	return place < PAGES ? ANONYMOUS_FIRST + place : process->file_first + place - PAGES;
}

static void touch(struct toy *toy, struct toy_process *process, bool may_fault, uint64_t snapshot,
		  struct u64s *keys)
{
	for (size_t place = 0; place < 2 * PAGES; place++) {
		uint32_t *id = &process->id[place];

		if (random_below(&toy->seed, 5) || (!*id && !may_fault))
			continue;
		if (!*id && place >= PAGES && !toy->file[place - PAGES])
			toy->file[place - PAGES] = ++toy->ids;
		if (!*id)
			*id = place >= PAGES ? toy->file[place - PAGES] : ++toy->ids;
		toy->is_file[*id] = place >= PAGES;
		if (toy->is_eventful && random_below(&toy->seed, 3) == 0) {
			toy->is_swapped[*id] = place < PAGES && random_below(&toy->seed, 3) == 0;
			continue;
		}
		toy->is_swapped[*id] = false;
		toy->touched_in[*id] |= UINT64_C(1) << snapshot;
		assert_ok(vec_push(keys, page_key(process->space, page_of(process, place))));
	}
}

/* Some of the anonymous pages that a process has just let go were touched before that. */
static void touch_freed(struct toy *toy, const struct toy_process *before,
			const struct toy_process *after, uint64_t snapshot, struct u64s *keys)
{
	for (size_t place = 0; place < PAGES; place++) {
		if (!before->id[place] || after->id[place] || random_below(&toy->seed, 2))
			continue;
		toy->touched_in[before->id[place]] |= UINT64_C(1) << snapshot;
		assert_ok(vec_push(keys, page_key(before->space, page_of(before, place))));
	}
}

static void describe(const struct toy *toy, const struct toy_process *process,
		     struct processes *list)
{
	struct pagetrail_mapping mappings[] = {
		{ ANONYMOUS_FIRST * 4096, (ANONYMOUS_FIRST + PAGES) * 4096, 0, 3, "", "" },
		{ process->file_first * 4096, (process->file_first + PAGES) * 4096, 8192, 11,
		  "/file", "" },
	};
	struct pagetrail_object objects[] = { { 0 }, { 8, 77, PAGETRAIL_FILE } };
	struct pagetrail_space model = { .id = process->space,
					 .pid = 100 + process->space,
					 .name = "",
					 .mapping_count = 2,
					 .mappings = mappings,
					 .objects = objects };
	struct extent_list extents = { 0 };
	const struct pagetrail_space *space;

	for (size_t place = 0; place < 2 * PAGES; place++)
		assert_ok(extents_add(
			&extents,
			(struct pagetrail_extent){
				page_of(process, place), !!process->id[place],
				place < PAGES && process->is_forked[place] ? process->id[place] : 0,
				toy->is_swapped[process->id[place]] ? PAGETRAIL_SWAPPED : 0 }));
	model.extents = extents.v;
	model.extent_count = extents.n;
	assert_ok(space_new(&model, &space));
	assert_ok(processes_add(list, (struct pagetrail_process){ space }));
	space_release(space);
	free(extents.v);
}

struct sink *open_file(struct file *file)
{
	struct sink *writer;

	file->out = (struct outfile){ .fd = memfd_create("trace", 0) };
	snprintf(file->path, sizeof(file->path), "/proc/self/fd/%d", file->out.fd);
	assert_ok(writer_new(&file->out, &writer));
	return writer;
}

static struct pagetrail_snapshot time_snapshot(struct toy *toy, uint64_t index)
{
	bool has_gap = toy->is_eventful && index && random_below(&toy->seed, 100) == 0;
	uint64_t halves = toy->is_eventful && random_below(&toy->seed, 4) == 0
				  ? 1 + random_below(&toy->seed, 8)
				  : 2;

	toy->start_ns[index] = (index ? toy->end_ns[index - 1] : 0) + (has_gap ? 7 * SECOND : 0);
	toy->end_ns[index] = toy->start_ns[index] + halves * SECOND / 2;
	return (struct pagetrail_snapshot){ .index = index,
					    .sample = 1,
					    .interval_ns = halves * SECOND / 2,
					    .flags = has_gap ? PAGETRAIL_GAP : 0 };
}

/* A free and a fault in one interval would look like neither, so the toy has them take turns. */
static uint64_t write_snapshot(struct toy *toy, uint64_t index, uint64_t tick, struct sink *writer)
{
	struct pagetrail_snapshot snapshot = time_snapshot(toy, index);
	struct toy_process before[PROCESSES];
	struct processes processes = { 0 };
	struct pageset set = { 0 };
	struct u64s keys = { 0 };

	memcpy(before, toy->processes, sizeof(before));
	if (index % 2)
		change(toy);
	for (size_t i = 0; i < PROCESSES; i++) {
		if (toy->processes[i].is_alive && toy->is_eventful)
			touch_freed(toy, &before[i], &toy->processes[i], index, &keys);
		if (toy->processes[i].is_alive)
			touch(toy, &toy->processes[i], index % 2 == 0, index, &keys);
	}
	for (size_t i = 0; i < PROCESSES; i++)
		if (toy->processes[i].is_alive)
			describe(toy, &toy->processes[i], &processes);
	note_frees(toy, index);
	processes_sort(&processes);
	assert_ok(pageset_from_keys(&set, keys.v, keys.n));
	snapshot.accessed = keys.n;
	assert_ok(writer_put_set(writer,
				 &(struct pagetrail_batch){ .tick = tick,
							    .span = keys.n,
							    .time_ns = toy->end_ns[index],
							    .snapshot = &snapshot,
							    .process_count = processes.n,
							    .processes = processes.v },
				 &set));
	processes_free(&processes);
	free(set.v);
	free(keys.v);
	return snapshot.accessed;
}

struct toy *record_toy(uint64_t seed, bool is_eventful, struct file *file)
{
	static struct toy toy;
	struct trace_header header = header_new("test");
	struct sink *writer = open_file(file);

	toy = (struct toy){ .seed = seed, .is_eventful = is_eventful };
	start_process(&toy, &toy.processes[0]);
	start_process(&toy, &toy.processes[1]);
	header.has_snapshots = header.has_time = header.has_processes = header.has_residency = true;
	header.order = ORDER_STRIDE;
	header.interval_ns = SECOND;
	assert_ok(writer->begin(writer, &header));
	for (uint64_t i = 0, tick = 0; i < SNAPSHOTS; i++)
		tick += write_snapshot(&toy, i, tick, writer);
	assert_ok(writer->finish(writer));
	sink_free(writer);
	return &toy;
}

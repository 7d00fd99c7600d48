/* Sharing and freeing, against a toy kernel that knows which page is which. */
#include "base/sort.h"
#include "formats/open.h"
#include "trace/writer.h"

#include "support.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define SNAPSHOTS 60
#define PROCESSES 5
/* Each process has this much anonymous memory, then as much of one file. */
#define PAGES 12
#define IDS 4096
#define ANONYMOUS_FIRST 100

struct toy_process {
	bool is_alive;
	uint32_t space;
	uint64_t file_first;	/* where it maps the file */
	uint32_t id[2 * PAGES]; /* of the page in each place; 0 if there is none */
	bool is_forked[PAGES];
};

struct toy {
	struct toy_process processes[PROCESSES];
	uint32_t file[PAGES], ids, spaces;
	uint64_t seed;
	/* The truth. */
	uint64_t touched_in[IDS]; /* a bit for each snapshot */
	uint64_t freed_before[IDS], resident[SNAPSHOTS];
};

struct file {
	struct outfile out;
	char path[32];
};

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
		toy->resident[snapshot] += !toy->freed_before[id];
	}
	for (size_t i = 0; i < PAGES; i++)
		toy->file[i] = toy->freed_before[toy->file[i]] ? 0 : toy->file[i];
}

static uint64_t page_of(const struct toy_process *process, size_t place)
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
		toy->touched_in[*id] |= UINT64_C(1) << snapshot;
		assert_ok(vec_push(keys, page_key(process->space, page_of(process, place))));
	}
}

static void describe(const struct toy_process *process, struct processes *list)
{
	struct pagetrail_mapping mappings[] = {
		{ ANONYMOUS_FIRST * 4096, (ANONYMOUS_FIRST + PAGES) * 4096, 0, 3, "", "" },
		{ process->file_first * 4096, (process->file_first + PAGES) * 4096, 8192, 11,
		  "/file", "" },
	};
	struct pagetrail_object objects[] = { { 0 }, { 8, 77, PAGETRAIL_FILE } };
	struct pagetrail_space model = { .id = process->space,
					 .name = "",
					 .mapping_count = 2,
					 .mappings = mappings,
					 .objects = objects };
	struct extent_list extents = { 0 };
	const struct pagetrail_space *space;

	for (size_t place = 0; place < 2 * PAGES; place++)
		assert_ok(extents_add(
			&extents,
			(struct pagetrail_extent){ page_of(process, place), !!process->id[place],
						   place < PAGES && process->is_forked[place]
							   ? process->id[place]
							   : 0 }));
	model.extents = extents.v;
	model.extent_count = extents.n;
	assert_ok(space_new(&model, &space));
	assert_ok(processes_add(list, (struct pagetrail_process){ space }));
	space_release(space);
	free(extents.v);
}

static struct sink *open_file(struct file *file)
{
	struct sink *writer;

	file->out = (struct outfile){ .fd = memfd_create("trace", 0) };
	snprintf(file->path, sizeof(file->path), "/proc/self/fd/%d", file->out.fd);
	assert_ok(writer_new(&file->out, &writer));
	return writer;
}

/* A free and a fault in one interval would look like neither, so the toy has them take turns. */
static uint64_t write_snapshot(struct toy *toy, uint64_t index, uint64_t tick, struct sink *writer)
{
	struct pagetrail_snapshot snapshot = { .index = index, .sample = 1, .interval_ns = SECOND };
	struct processes processes = { 0 };
	struct pageset set = { 0 };
	struct u64s keys = { 0 };

	if (index % 2)
		change(toy);
	for (struct toy_process *process = toy->processes; process < toy->processes + PROCESSES;
	     process++) {
		if (process->is_alive) {
			touch(toy, process, index % 2 == 0, index, &keys);
			describe(process, &processes);
		}
	}
	note_frees(toy, index);
	processes_sort(&processes);
	assert_ok(pageset_from_keys(&set, keys.v, keys.n));
	snapshot.accessed = keys.n;
	assert_ok(writer_put_set(writer,
				 &(struct pagetrail_batch){ .tick = tick,
							    .span = keys.n,
							    .time_ns = (index + 1) * SECOND,
							    .snapshot = &snapshot,
							    .process_count = processes.n,
							    .processes = processes.v },
				 &set));
	processes_free(&processes);
	free(set.v);
	free(keys.v);
	return snapshot.accessed;
}

static struct toy *record_toy(uint64_t seed, struct file *file)
{
	static struct toy toy;
	struct trace_header header = header_new("test");
	struct sink *writer = open_file(file);

	toy = (struct toy){ .seed = seed };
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

static struct source *read_once(const struct file *file, bool renumbers)
{
	struct source *source;

	assert_ok(trace_open(
		file->path,
		&(struct pagetrail_options){ .count_once = true, .renumber_freed = renumbers },
		&source));
	return source;
}

/* Pages are matched by their histories: the snapshots that touched each, and when it was freed. */
static void each_page_has_one_key_until_it_is_freed(void **state)
{
	for (uint64_t seed = 1; seed <= 200; seed++) {
		struct file file;
		const struct toy *toy = record_toy(seed, &file);
		struct source *source = read_once(&file, true);
		struct map touched_in = { 0 }, freed_before = { 0 };
		struct u64s keys = { 0 };
		struct pagetrail_batch batch;
		uint64_t histories = 0;

		for (uint64_t i = 0; i < SNAPSHOTS; i++) {
			assert_int_equal(source->next(source, &batch), 1);
			assert_int_equal(batch.snapshot->resident, toy->resident[i]);
			assert_int_equal(batch.snapshot->accessed, batch.count);
			for (size_t j = 0; j < batch.freed_count; j++)
				assert_ok(map_set(&freed_before, batch.freed[j], i));
			for (size_t j = 0; j < batch.count; j++)
				assert_ok(map_set(&touched_in, batch.pages[j],
						  map_get(&touched_in, batch.pages[j]) +
							  (UINT64_C(1) << i)));
		}
		assert_ok(map_keys(&touched_in, &keys));
		vec_for_each(key, &keys)
			histories += mix64(mix64(map_get(&touched_in, *key)) +
					   (freed_before.count ? map_get(&freed_before, *key) : 0));
		for (uint32_t id = 1; id <= toy->ids; id++)
			histories -=
				toy->touched_in[id]
					? mix64(mix64(toy->touched_in[id]) + toy->freed_before[id])
					: 0;
		assert_int_equal(histories, 0);
		map_free(&touched_in);
		map_free(&freed_before);
		free(keys.v);
		source_free(source);
		close(file.out.fd);
	}
}

static bool remove_page(struct u64s *memory, uint64_t page)
{
	for (size_t i = 0; i < memory->n; i++) {
		if (memory->v[i] == page) {
			memmove(memory->v + i, memory->v + i + 1, (--memory->n - i) * sizeof(page));
			return true;
		}
	}
	return false;
}

/* Memory is a list with the next victim first. */
static uint64_t faults_by_list(const struct file *file, uint64_t size, bool hits_move)
{
	struct source *source = read_once(file, false);
	struct pagetrail_batch batch;
	struct u64s memory = { 0 };
	uint64_t faults = 0;

	while (source->next(source, &batch) > 0) {
		for (size_t i = 0; i < batch.freed_count; i++)
			remove_page(&memory, batch.freed[i]);
		for (size_t i = 0; i < batch.count; i++) {
			bool is_hit = false;

			vec_for_each(page, &memory)
				is_hit |= *page == batch.pages[i];
			faults += !is_hit;
			if (!is_hit || (hits_move && remove_page(&memory, batch.pages[i])))
				assert_ok(vec_push(&memory, batch.pages[i]));
			if (memory.n > size)
				remove_page(&memory, memory.v[0]);
		}
	}
	source_free(source);
	free(memory.v);
	return faults;
}

static uint64_t faults_of(const struct file *file, const struct policy *policy, uint64_t size)
{
	struct simulation simulation = { .threads = 1, .wants_curve = size % 2 };
	struct source *source = read_once(file, false);
	uint64_t faults;

	assert_ok(simulation_add(&simulation, policy, (struct setting){ .size = size }));
	assert_ok(simulation_run(&simulation, source));
	faults = simulation.results.v->outcome.faults;
	simulation_free(&simulation);
	source_free(source);
	return faults;
}

/* To OPT, a freed page is one that is never used again. */
static void a_freed_page_leaves_memory(void **state)
{
	for (uint64_t seed = 1; seed <= 30; seed++) {
		struct string string;
		struct file file;

		record_toy(seed, &file);
		string = string_collect(read_once(&file, true));
		for (uint64_t size = 1; size < 50; size += 3) {
			assert_int_equal(faults_of(&file, &policy_lru, size),
					 faults_by_list(&file, size, true));
			assert_true(faults_of(&file, &policy_linux, size) >=
				    faults_of(&file, &policy_opt, size));
			assert_int_equal(faults_of(&file, &policy_fifo, size),
					 faults_by_list(&file, size, false));
			assert_int_equal(
				faults_of(&file, &policy_opt, size),
				brute_force(&string, &policy_opt, (struct setting){ .size = size })
					.faults);
		}
		string_free(&string);
		close(file.out.fd);
	}
}

static void sad_and_olr_stay_exact(void **state)
{
	uint64_t dropped = 0;

	for (uint64_t seed = 1; seed <= 120; seed++) {
		struct reduce_options options = { seed % 2 ? REDUCTION_SAD : REDUCTION_OLR,
						  2 + seed % 37 };
		struct sink *writer, *reducer;
		struct file full, reduced;
		struct source *source;

		record_toy(seed, &full);
		assert_ok(reducer_new(&options, writer = open_file(&reduced), &reducer));
		assert_ok(pump(source = read_once(&full, false), reducer));
		for (uint64_t size = options.parameter; size < options.parameter + 14; size++) {
			assert_int_equal(faults_by_list(&reduced, size, true),
					 faults_by_list(&full, size, true));
			if (options.kind == REDUCTION_SAD)
				assert_int_equal(faults_of(&reduced, &policy_opt, size),
						 faults_of(&full, &policy_opt, size));
		}
		dropped += faults_by_list(&reduced, 1, true) < faults_by_list(&full, 1, true);
		source_free(source);
		sink_free(reducer);
		sink_free(writer);
		close(full.out.fd);
		close(reduced.out.fd);
	}
	assert_true(dropped > 60);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_page_has_one_key_until_it_is_freed),
		cmocka_unit_test(a_freed_page_leaves_memory),
		cmocka_unit_test(sad_and_olr_stay_exact),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

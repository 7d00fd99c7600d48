/* Sharing and freeing, against a toy kernel that knows which page is which. */
#include "formats/open.h"

#include "toy.h"

#include <unistd.h>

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
		const struct toy *toy = record_toy(seed, false, &file);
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
static struct outcome by_list(const struct file *file, uint64_t size, bool hits_move)
{
	struct source *source = read_once(file, false);
	struct pagetrail_batch batch;
	struct u64s memory = { 0 };
	struct outcome outcome = { 0 };

	while (source->next(source, &batch) > 0) {
		for (size_t i = 0; i < batch.freed_count; i++)
			remove_page(&memory, batch.freed[i]);
		for (size_t i = 0; i < batch.count; i++) {
			bool is_hit = false;

			vec_for_each(page, &memory)
				is_hit |= *page == batch.pages[i];
			outcome.faults += !is_hit;
			if (!is_hit || (hits_move && remove_page(&memory, batch.pages[i])))
				assert_ok(vec_push(&memory, batch.pages[i]));
			if (memory.n > size)
				outcome.evictions += remove_page(&memory, memory.v[0]);
		}
	}
	source_free(source);
	free(memory.v);
	return outcome;
}

static uint64_t faults_by_list(const struct file *file, uint64_t size, bool hits_move)
{
	return by_list(file, size, hits_move).faults;
}

static struct outcome outcome_of(const struct file *file, const struct policy *policy,
				 uint64_t size)
{
	struct simulation simulation = { .threads = 1, .wants_curve = size % 2 };
	struct source *source = read_once(file, false);
	struct outcome outcome;

	assert_ok(simulation_add(&simulation, policy, (struct setting){ .size = size }));
	assert_ok(simulation_run(&simulation, source));
	outcome = simulation.results.v->outcome;
	simulation_free(&simulation);
	source_free(source);
	return outcome;
}

static uint64_t faults_of(const struct file *file, const struct policy *policy, uint64_t size)
{
	return outcome_of(file, policy, size).faults;
}

/* To OPT, a freed page is one that is never used again. */
static void a_freed_page_leaves_memory(void **state)
{
	for (uint64_t seed = 1; seed <= 30; seed++) {
		struct string string;
		struct file file;

		record_toy(seed, false, &file);
		string = string_collect(read_once(&file, true));
		for (uint64_t size = 1; size < 50; size += 3) {
			assert_int_equal(faults_of(&file, &policy_lru, size),
					 faults_by_list(&file, size, true));
			assert_int_equal(outcome_of(&file, &policy_lru, size).evictions,
					 by_list(&file, size, true).evictions);
			assert_int_equal(outcome_of(&file, &policy_fifo, size).evictions,
					 by_list(&file, size, false).evictions);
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

		record_toy(seed, false, &full);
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

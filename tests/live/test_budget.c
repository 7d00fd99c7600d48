/* Samples and stretched intervals, on this machine and against both backends in the guests. */
#include "harness.h"

#include <inttypes.h>
#include <signal.h>

static const struct seen *record_sample(const char *settings, struct pattern pattern,
					const char *flags, const char **output)
{
	struct child *target =
		start_workload("loop pages=%" PRIu64 " hot=%" PRIu64 " stride=%" PRIu64 " %s",
			       pattern.pages, pattern.hot, pattern.stride, settings);

	pause_ms(100);
	assert_int_equal(finish(start("\"$PAGETRAIL\" record --backend $BACKEND -f -o "
				      "\"$SCRATCH/trace\" -p %d %s",
				      target->pid, flags),
				output),
			 0);
	return read_trace(target->first_page, pattern);
}

/* The region starts on a block's boundary, so each whole block of hot pages has one sampled. */
static void assert_one_in_each_block(const struct seen *seen, uint64_t hot, uint64_t one_in)
{
	size_t short_snapshots = 0;

	assert_int_equal(seen->sample, one_in);
	assert_true(seen->snapshots >= 3);
	for (size_t i = 0; i < seen->snapshots; i++) {
		assert_in_range(seen->in_region[i], hot / one_in - 2, hot / one_in);
		assert_int_equal(seen->in_region[i], seen->expected[i]);
		short_snapshots += seen->in_region[i] < hot / one_in;
	}
	assert_in_range(short_snapshots, 0, bits_are_stolen());
}

static void a_sample_has_one_page_of_each_hot_block(void **state)
{
	for (uint64_t one_in = 64; one_in <= 1024; one_in *= 16) {
		const char *output;
		char flags[64];
		const struct seen *seen;

		snprintf(flags, sizeof(flags), "--sample %" PRIu64 " -i 400ms -d 1600ms", one_in);
		seen = record_sample("", (struct pattern){ 32768, 8192, 1, 1 }, flags, &output);
		assert_one_in_each_block(seen, 8192, one_in);
		assert_in_range(seen->resident * one_in, 32768, 32768 + 4096);
		assert_int_equal(seen->unflushed, 0);
		stop_children(NULL);
	}
}

static void a_stride_of_n_is_not_missed(void **state)
{
	const char *output;
	const struct seen *seen = record_sample("", (struct pattern){ 65536, 4096, 16, 1 },
						"--sample 16 -i 400ms -d 1200ms", &output);

	for (size_t i = 0; i < seen->snapshots; i++) {
		assert_in_range(seen->in_region[i], 256 - 80, 256 + 80);
		assert_int_equal(seen->in_region[i], seen->expected[i]);
	}
}

/* Without a clear, the kernel's own count of referenced memory would be all of the region. */
static void a_sample_leaves_the_other_pages_bits_alone(void **state)
{
	struct child *target = start_workload("once pages=65536");
	uint64_t before, after;
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/smaps_rollup", target->pid);
	/* It has yet to touch the pages with which it waits for input. */
	pause_ms(500);
	before = read_figure(path, "Referenced:") / 4;
	finish_well(start_recorder(target->pid, "--sample 64 --clear cold -i 300ms -d 900ms"));
	after = read_figure(path, "Referenced:") / 4;
	/* The module leaves each page that it clears marked as young, which smaps counts. */
	assert_in_range(after, before - 4096, backend_is("kmod") ? before : before - 512);
}

static void sampled_huge_pages_stay_whole(void **state)
{
	struct pattern pattern = { 16384, 8, 1024, 512 };
	uint64_t splits = read_figure("/proc/vmstat", "thp_split_pmd");
	const char *output;
	const struct seen *seen = record_sample(
		"kind=thp", pattern, "--sample 64 --write-protect -i 400ms -d 1600ms", &output);

	if (!seen->huge)
		skip_because("this kernel gave no huge pages");
	assert_int_equal(seen->in_region[seen->snapshots - 1], 8 * 512 / 64);
	assert_int_equal(seen->expected[seen->snapshots - 1], 8 * 512 / 64);
	assert_int_equal(read_figure("/proc/vmstat", "thp_split_pmd"), splits);
}

static void shared_memory_is_sampled_or_else_stretched_with_a_reason(void **state)
{
	const char *output;
	const struct seen *seen = record_sample("kind=shared", (struct pattern){ 8192, 4096, 1, 1 },
						"--sample 32 -i 400ms -d 2s", &output);

	if (clears_any_page()) {
		assert_one_in_each_block(seen, 4096, 32);
		return;
	}
	assert_non_null(strstr(output, "cannot sample"));
	assert_non_null(strstr(output, "stretched"));
	assert_int_equal(seen->sample, 1);
}

/*
 * The loop makes every interval seconds long. The visitor's mapping, and then it too, end in one.
 * read_trace() counts by address, so the visitor keeps away from the loop's.
 */
static void a_stretched_interval_keeps_what_ends_within_it(void **state)
{
	uint64_t pages = in_guest() ? 131072 : 262144;
	struct child *loop = start_workload("loop pages=%" PRIu64 " hot=%" PRIu64, pages, pages),
		     *recorder;
	struct child *visitor =
		start_workload("visit pages=300 at=0x100000000000 ms=%d", in_guest() ? 5000 : 1500);
	uint64_t first_page = visitor->first_page;
	const struct seen *seen;
	char flags[64];

	snprintf(flags, sizeof(flags), "-p %d --max-overhead %d", visitor->pid, in_guest() ? 3 : 1);
	recorder = start_recorder(loop->pid, flags);
	tell(visitor);
	finish_well(visitor);
	kill(recorder->pid, SIGINT);
	finish_well(recorder);
	seen = read_trace(first_page, (struct pattern){ 300, 300, 1, 1 });
	assert_true(seen->stretched > 0);
	assert_int_equal(seen->unmapped, 0);
	for (size_t page = 0; page < 300; page++)
		assert_int_equal(seen->times[page], 1);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(a_sample_has_one_page_of_each_hot_block),
		live_test(a_stride_of_n_is_not_missed),
		live_test(a_sample_leaves_the_other_pages_bits_alone),
		live_test(sampled_huge_pages_stay_whole),
		live_test(shared_memory_is_sampled_or_else_stretched_with_a_reason),
		live_test(a_stretched_interval_keeps_what_ends_within_it),
	};

	return run_live_tests(tests, argc, argv);
}

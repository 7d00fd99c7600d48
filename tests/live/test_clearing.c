/* Pages that some way of clearing passes over, and what clearing must leave alone. */
#include "harness.h"

#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

#define HUGE_PAGES 512

static void skip_without_huge_pages(const struct child *target)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/smaps_rollup", target->pid);
	if (!read_figure(path, "AnonHugePages:"))
		skip_because("this kernel gave no huge pages");
}

/*
 * The first of its two huge pages is mapped by small entries, and cannot be split. Both are idle.
 */
static void a_pinned_huge_page_is_not_taken_for_hot(void **state)
{
	static const char *const ways[] = { "--clear auto", "--clear cold" };

	for (size_t i = 0; i < sizeof(ways) / sizeof(*ways); i++) {
		struct child *target = start_workload("once kind=thp pages=1024 pinned=1");
		const struct seen *seen;
		char flags[64];

		skip_without_huge_pages(target);
		snprintf(flags, sizeof(flags), "-i 200ms -d 1s %s", ways[i]);
		finish_well(start_recorder(target->pid, flags));
		seen = read_trace(target->first_page, (struct pattern){ 1024, 1024, 1, 1 });
		assert_true(seen->snapshots >= 2);
		for (size_t page = 0; page < 1024; page++)
			assert_int_equal(seen->times[page], 0);
		if (i && backend_is("bpf") && !bits_are_stolen())
			assert_true(seen->unclearable >= HUGE_PAGES - 1);
		stop_children(NULL);
	}
}

/* The pause leaves no blind time, and all of the touches fall between two harvests. */
static void assert_each_is_seen_once(struct child *target, uint64_t pages, const char *prefix)
{
	struct child *recorder = start_recorder_by(prefix, target->pid, "-i 200ms --pause");
	const struct seen *seen;
	uint64_t total = 0, lost = 0;
	char line[16];

	pause_ms(500);
	tell(target);
	assert_non_null(fgets(line, sizeof(line), target->out));
	pause_ms(900);
	kill(recorder->pid, SIGINT);
	finish_well(recorder);
	seen = read_trace(target->first_page, (struct pattern){ pages, pages, 1, 1 });
	for (size_t page = 0; page < pages; page++) {
		lost += !seen->times[page];
		total += seen->times[page];
	}
	assert_in_range(lost, 0, bits_are_stolen());
	/* An instruction that is interrupted after its table walk touches its page again. */
	assert_in_range(total, 0, pages + 1);
}

static void a_write_after_a_read_of_the_zero_page_is_seen(void **state)
{
	assert_each_is_seen_once(start_workload("once kind=zero pages=256 rate=1000000"), 256, "");
}

/* The target's new pages wait in a batch on a CPU that the recorder never runs on by itself. */
static void new_pages_on_another_cpu_are_cleared(void **state)
{
	if (sysconf(_SC_NPROCESSORS_ONLN) < 2)
		skip_because("it needs two CPUs");
	assert_each_is_seen_once(start_workload("once pages=8 rate=1000000 cpu=1 fresh=1"), 8,
				 "taskset 1");
}

static void pages_that_were_inaccessible_for_a_time_are_seen_again(void **state)
{
	struct child *target = start_workload("protect pages=20");
	struct child *recorder = start_recorder(target->pid, "-i 200ms --pause");
	const struct seen *seen;
	size_t exact = 0;

	for (int round = 0; round < 2; round++) {
		pause_ms(300);
		tell(target);
		pause_ms(700);
	}
	kill(recorder->pid, SIGINT);
	finish_well(recorder);
	seen = read_trace(target->first_page, (struct pattern){ 20, 20, 1, 1 });
	for (size_t page = 0; page < 20; page++)
		exact += seen->times[page] == 2;
	assert_in_range(exact, 19, 20);
}

/*
 * With one CPU and locked memory, eBPF has only the flush of clear_refs, which shows by resetting
 * the soft-dirty bits. A file in /dev stands for the device.
 */
static void a_process_with_a_device_is_never_flushed_through_clear_refs(void **state)
{
	struct child *target;

	if (!in_guest())
		skip_because("it makes a file in /dev, so it runs only in a guest");
	target = start_workload("loop kind=locked pages=1024 device=/dev/mock-gpu");
	if (!is_soft_dirty(target, 1000))
		skip_because("this kernel has no soft-dirty tracking");
	finish_well(start_recorder_by("taskset 1", target->pid, "-i 200ms -d 1s --write-protect"));
	assert_true(is_soft_dirty(target, 1000));
	assert_true(backend_is("kmod") || read_trace(0, (struct pattern){ 1, 1, 1, 1 })->unflushed);
}

/* No TLB holds this many pages, so some are accessed again soon after a clear of everything. */
static void the_first_clear_is_flushed_by_a_recorder_with_one_cpu(void **state)
{
	struct child *target = start_workload("loop pages=65536 hot=8192 cpu=0");
	const struct pagetrail_batch *batch;
	struct pagetrail_trace *trace;

	finish_well(start_recorder_by("taskset 1", target->pid, "-i 1s -d 1s"));
	trace = open_trace();
	assert_true(pagetrail_next(trace, &batch) > 0);
	assert_false(batch->snapshot->flags & PAGETRAIL_UNFLUSHED);
	pagetrail_close(trace);
	assert_in_range(
		read_trace(target->first_page, (struct pattern){ 65536, 8192, 1, 1 })->expected[0],
		8192 - (bits_are_stolen() ? 82 : 0), 8192);
}

/* Locked pages leave eBPF only the flush by overlap, which needs two CPUs at once. */
static void a_flush_on_a_saturated_host_works_or_is_declared(void **state)
{
	struct child *target = start_workload("loop kind=locked pages=1024 hot=16");
	const struct pagetrail_batch *batch;
	struct pagetrail_trace *trace;
	size_t flushed = 0, snapshots = 0;

	if (bits_are_stolen())
		skip_because("DAMON is running, and takes bits without a flush");
	for (int i = 0; i < 4; i++)
		start("while :; do :; done");
	finish_well(start_recorder(target->pid, "-i 300ms -d 4s"));
	for (trace = open_trace(); pagetrail_next(trace, &batch) > 0; snapshots++) {
		size_t hot = 0;

		if (batch->snapshot->flags & PAGETRAIL_UNFLUSHED)
			continue;
		for (size_t i = 0; i < batch->count; i++)
			hot += PAGETRAIL_PAGE(batch->pages[i]) - target->first_page < 16;
		assert_int_equal(hot, 16);
		flushed++;
	}
	pagetrail_close(trace);
	printf("# %zu of %zu snapshots were flushed\n", flushed, snapshots);
	assert_true(snapshots > 0);
}

static void reclaim_during_a_recording_is_declared(void **state)
{
	struct child *target, *recorder;
	const char *output;

	if (!in_guest())
		skip_because("it reclaims memory, so it runs only in a guest");
	target = start_workload("loop");
	finish_well(start_recorder(target->pid, "-i 200ms -d 600ms"));
	assert_int_equal(info_figure("beside_reclaim"), 0);
	recorder = start_recorder(target->pid, "-i 200ms");
	pause_ms(300);
	finish(start("echo 1M > /sys/fs/cgroup/memory.reclaim"), &output);
	pause_ms(2000);
	kill(recorder->pid, SIGINT);
	finish_well(recorder);
	assert_true(info_figure("beside_reclaim") > 0);
	finish(start("\"$PAGETRAIL\" sim \"$SCRATCH/trace\""), &output);
	assert_non_null(strstr(output, "reclaim was clearing"));
}

static void no_snapshot_of_a_sweep_over_huge_pages_is_short(void **state)
{
	struct pattern pattern = { 131072, 256, HUGE_PAGES, HUGE_PAGES };
	struct child *target;
	const struct seen *seen;

	if (bits_are_stolen())
		skip_because("DAMON is running, and takes the bits of huge pages");
	target = start_workload("loop kind=thp pages=131072 hot=2048 stride=64");
	skip_without_huge_pages(target);
	finish_well(start_recorder(target->pid, "-i 200ms -d 4s --write-protect"));
	seen = read_trace(target->first_page, pattern);
	assert_true(seen->snapshots >= 5);
	for (size_t i = 0; i < seen->snapshots; i++)
		assert_int_equal(seen->in_region[i], pattern.pages);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(a_pinned_huge_page_is_not_taken_for_hot),
		live_test(a_write_after_a_read_of_the_zero_page_is_seen),
		live_test(new_pages_on_another_cpu_are_cleared),
		live_test(pages_that_were_inaccessible_for_a_time_are_seen_again),
		live_test(a_process_with_a_device_is_never_flushed_through_clear_refs),
		live_test(the_first_clear_is_flushed_by_a_recorder_with_one_cpu),
		live_test(a_flush_on_a_saturated_host_works_or_is_declared),
		live_test(reclaim_during_a_recording_is_declared),
		live_test(no_snapshot_of_a_sweep_over_huge_pages_is_short),
	};

	return run_live_tests(tests, argc, argv);
}

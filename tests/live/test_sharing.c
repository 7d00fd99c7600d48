/* Known sizes for each kind of sharing and freeing, on this machine and in the guests. */
#include "harness.h"

#include <limits.h>

#define PAGES 8192
/* The workload's own code, stack and libraries, with the copies that three children make. */
#define OWN_PAGES 700
#define assert_near(value, wanted) assert_in_range(value, (wanted)*95 / 100, (wanted)*105 / 100)

struct counted {
	uint64_t last_kinds[PAGETRAIL_KINDS], peak_resident, peak_accessed, freed, processes;
};

/* All are scaled, and count each page once. */
static struct counted count_trace(void)
{
	struct pagetrail_options options = { .size = sizeof(options),
					     .count_once = true,
					     .renumber_freed = true };
	const struct pagetrail_batch *batch;
	struct pagetrail_trace *trace;
	struct counted counted = { 0 };
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/trace", getenv("SCRATCH"));
	assert_int_equal(pagetrail_open(path, &options, &trace), 0);
	while (pagetrail_next(trace, &batch) > 0) {
		const struct pagetrail_snapshot *snapshot = batch->snapshot;

		for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
			counted.last_kinds[kind] =
				snapshot->resident_by_kind[kind] * snapshot->sample;
		if (snapshot->resident * snapshot->sample > counted.peak_resident)
			counted.peak_resident = snapshot->resident * snapshot->sample;
		if (batch->count * snapshot->sample > counted.peak_accessed)
			counted.peak_accessed = batch->count * snapshot->sample;
		counted.freed += batch->freed_count * snapshot->sample;
		counted.processes = batch->process_count;
	}
	pagetrail_close(trace);
	return counted;
}

/* The children come before the attach, or during the recording. */
static struct counted record_family(const char *settings, const char *flags, bool forks_first)
{
	struct child *target =
			     start_workload("family pages=1 shared=%d ms=900 %s", PAGES, settings),
		     *recorder;
	struct counted counted;

	pause_ms(in_guest() ? 1000 : 300);
	if (forks_first) {
		tell(target);
		pause_ms(300);
	}
	recorder = start_recorder(target->pid, flags);
	if (!forks_first) {
		pause_ms(500);
		tell(target);
	}
	finish_well(recorder);
	counted = count_trace();
	stop_children(NULL);
	assert_int_equal(counted.processes, 4);
	return counted;
}

static void shared_memory_counts_once_at_any_address(void **state)
{
	static const char *const ways[] = { "by=anonymous", "by=system-v", "by=memfd" };

	for (size_t i = 0; i < 3; i++) {
		struct counted counted = record_family(ways[i], "-i 400ms -d 1600ms", i != 1);

		assert_int_equal(counted.last_kinds[PAGETRAIL_SHARED_MEMORY], PAGES);
		assert_in_range(counted.peak_resident, PAGES, PAGES + OWN_PAGES);
		assert_near(counted.peak_accessed, PAGES);
	}
}

static void a_private_mapping_has_the_files_pages_and_its_copies(void **state)
{
	struct counted counted = record_family(
		"by=private-file path=\"$SCRATCH/mapped\" copied=2048", "-i 400ms -d 2400ms", true);

	assert_near(counted.last_kinds[PAGETRAIL_ANONYMOUS], 3 * 2048);
	assert_in_range(counted.last_kinds[PAGETRAIL_FILE] +
				counted.last_kinds[PAGETRAIL_SHARED_MEMORY],
			PAGES, PAGES + OWN_PAGES);
}

static void a_forked_page_counts_once_until_it_is_copied(void **state)
{
	for (int forks_first = 0; forks_first < 2; forks_first++) {
		struct counted same = record_family("by=fork", "-i 400ms -d 2s", forks_first);
		struct counted copied =
			record_family("by=fork copied=2048", "-i 400ms -d 2800ms", forks_first);

		assert_near(same.last_kinds[PAGETRAIL_ANONYMOUS], PAGES);
		assert_near(same.peak_accessed, PAGES);
		assert_near(copied.last_kinds[PAGETRAIL_ANONYMOUS], PAGES + 3 * 2048);
	}
}

/* Each of the four processes reads all of the pages in every interval. */
static void each_toucher_of_a_forked_page_is_listed_or_that_is_declared(void **state)
{
	for (int moved = 0; moved < 2; moved++) {
		const struct pagetrail_batch *batch;
		struct pagetrail_trace *trace;
		size_t undeclared = 0;

		record_family(moved ? "by=fork moved=1" : "by=fork", "-i 600ms -d 2400ms --pause",
			      true);
		for (trace = open_trace(); pagetrail_next(trace, &batch) > 0;) {
			if (batch->snapshot->flags & PAGETRAIL_UNSEEN_ALIASES)
				continue;
			undeclared++;
			for (size_t i = 0; i < batch->process_count; i++)
				assert_true(batch->processes[i].accessed >= PAGES * 95 / 100);
		}
		pagetrail_close(trace);
		assert_true(moved || undeclared > 0);
	}
}

static void a_sample_counts_shared_pages_once_too(void **state)
{
	struct counted counted =
		record_family("by=fork copied=2048", "--sample 8 -i 400ms -d 2400ms", false);

	assert_near(counted.last_kinds[PAGETRAIL_ANONYMOUS], PAGES + 3 * 2048);
}

static void what_is_unmapped_discarded_or_left_at_exit_is_freed(void **state)
{
	static const char *const ways[] = { "unmap", "discard", "exit" };

	for (size_t i = 0; i < 3; i++) {
		struct child *target =
			start_workload("cycle pages=1 each=%d ms=600 by=%s", PAGES, ways[i]);
		struct child *recorder = start_recorder(target->pid, "-i 150ms");
		struct counted counted;

		tell(target);
		finish_well(recorder);
		counted = count_trace();
		assert_near(counted.freed, 3 * PAGES);
		assert_in_range(counted.peak_resident, PAGES, PAGES + OWN_PAGES);
		stop_children(NULL);
	}
}

/* Only the children touch the segment, and a fork gives them no entries for it. */
static void shared_memory_outlasts_the_processes_that_touched_it(void **state)
{
	struct child *target =
		start_workload("cycle pages=1 each=%d ms=600 by=exit segment=1", PAGES);
	struct child *recorder = start_recorder(target->pid, "-i 150ms");

	tell(target);
	finish_well(recorder);
	assert_in_range(count_trace().peak_resident, 3 * PAGES, 3 * PAGES + OWN_PAGES);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(shared_memory_counts_once_at_any_address),
		live_test(a_private_mapping_has_the_files_pages_and_its_copies),
		live_test(a_forked_page_counts_once_until_it_is_copied),
		live_test(each_toucher_of_a_forked_page_is_listed_or_that_is_declared),
		live_test(a_sample_counts_shared_pages_once_too),
		live_test(what_is_unmapped_discarded_or_left_at_exit_is_freed),
		live_test(shared_memory_outlasts_the_processes_that_touched_it),
	};

	return run_live_tests(tests, argc, argv);
}

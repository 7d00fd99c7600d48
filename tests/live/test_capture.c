/*
 * The same tests run on this machine, and against both backends in the guests, where GUEST is set.
 */
#include "harness.h"

#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

#define GIB_PAGES 262144
#define ONCE_PAGES (in_guest() ? 4096 : 32768)

static const struct seen *record_loop(const char *settings, const char *flags,
				      struct pattern pattern)
{
	struct child *target = start_workload("loop pages=%" PRIu64 " hot=%" PRIu64
					      " stride=%" PRIu64 " path=\"$SCRATCH/mapped\" %s",
					      pattern.pages, pattern.hot, pattern.stride, settings);
	char all_flags[128];

	snprintf(all_flags, sizeof(all_flags), "%s %s",
		 in_guest() ? "-i 300ms -d 1800ms" : "-i 150ms -d 900ms", flags);
	pause_ms(100);
	finish_well(start_recorder(target->pid, all_flags));
	assert_int_equal(kill(target->pid, 0), 0);
	return read_trace(target->first_page, pattern);
}

/* The first snapshot too: nothing from before the attach may show. */
static void assert_exact(const struct seen *seen, struct pattern pattern)
{
	uint64_t wanted = pattern.hot * pattern.width;
	size_t short_snapshots = 0;

	assert_true(seen->snapshots >= 2);
	for (size_t i = 0; i < seen->snapshots; i++) {
		assert_in_range(seen->expected[i], wanted - pattern.width * (1 + pattern.hot / 100),
				wanted);
		assert_int_equal(seen->in_region[i], seen->expected[i]);
		short_snapshots += seen->expected[i] < wanted;
	}
	assert_in_range(short_snapshots, 0, bits_are_stolen());
}

/*
 * Where eBPF cannot flush without write-protecting, it must say so, and be exact once allowed to.
 */
static const struct seen *assert_loop_is_exact(const char *settings, const char *flags,
					       struct pattern pattern)
{
	const struct seen *seen = record_loop(settings, flags, pattern);
	char allowing[64];

	if (seen->unflushed) {
		assert_true(backend_is("bpf"));
		stop_children(NULL);
		snprintf(allowing, sizeof(allowing), "--write-protect %s", flags);
		seen = record_loop(settings, allowing, pattern);
	}
	assert_int_equal(seen->unflushed, 0);
	assert_exact(seen, pattern);
	stop_children(NULL);
	return seen;
}

static void hot_pages_are_in_every_snapshot(void **state)
{
	for (uint64_t hot = 64; hot <= 2048; hot *= 32) {
		struct pattern pattern = { in_guest() ? GIB_PAGES / 8 : GIB_PAGES, hot, 1, 1 };
		const struct seen *seen = record_loop("", "", pattern);

		assert_exact(seen, pattern);
		assert_int_equal(seen->unflushed, 0);
		assert_in_range(seen->resident, pattern.pages - 256, pattern.pages + 2048);
		stop_children(NULL);
	}
}

static void scattered_pages_are_exact_by_each_way_of_clearing(void **state)
{
	assert_loop_is_exact("", "--clear cold", (struct pattern){ 16384, 200, 77, 1 });
	assert_loop_is_exact("", "--clear refs", (struct pattern){ 16384, 200, 77, 1 });
}

static void file_shared_locked_and_forked_pages_are_exact(void **state)
{
	static const char *const kinds[] = { "kind=file", "kind=shared", "kind=locked",
					     "kind=forked" };

	for (size_t i = 0; i < sizeof(kinds) / sizeof(*kinds); i++)
		assert_loop_is_exact(kinds[i], "--no-children",
				     (struct pattern){ 1024, 100, 3, 1 });
}

static void all_threads_are_seen_even_without_the_main_one(void **state)
{
	assert_loop_is_exact("threads=3", "", (struct pattern){ 4096, 90, 1, 1 });
	assert_loop_is_exact("threads=2 orphan=1", "", (struct pattern){ 4096, 90, 1, 1 });
}

static void transparent_huge_pages_are_whole_and_stay_so(void **state)
{
	struct pattern pattern = { 8192, 4, 1024, 512 };
	const struct seen *seen = assert_loop_is_exact("kind=thp", "", pattern);

	assert_in_range(seen->huge, 4 * seen->snapshots - bits_are_stolen(), 4 * seen->snapshots);
}

static void assert_unclearable_or_exact(const char *settings, struct pattern pattern)
{
	const struct seen *seen = record_loop(settings, "", pattern);

	if (backend_is("kmod")) {
		assert_exact(seen, pattern);
	} else {
		assert_true(seen->unclearable >= pattern.hot * pattern.width);
		assert_int_equal(seen->in_region[seen->snapshots - 1], 0);
	}
	stop_children(NULL);
}

static void hugetlb_pages_are_exact_or_declared_unclearable(void **state)
{
	assert_unclearable_or_exact("kind=hugetlb", (struct pattern){ 4096, 3, 1024, 512 });
	assert_unclearable_or_exact("kind=hugetlb-shared", (struct pattern){ 4096, 3, 1024, 512 });
}

static void gigantic_pages_are_exact_or_declared_unclearable(void **state)
{
	assert_unclearable_or_exact("kind=hugetlb shift=30",
				    (struct pattern){ GIB_PAGES, 1, GIB_PAGES, GIB_PAGES });
}

static void contiguous_hugetlb_pages_are_exact(void **state)
{
	assert_unclearable_or_exact("kind=hugetlb shift=16", (struct pattern){ 512, 5, 48, 16 });
	assert_unclearable_or_exact("kind=hugetlb shift=25",
				    (struct pattern){ 16384, 1, 8192, 8192 });
}

static void the_zero_page_is_exact_or_declared_unclearable(void **state)
{
	assert_unclearable_or_exact("kind=zero", (struct pattern){ 1024, 50, 2, 1 });
}

static void a_sparse_16_tib_mapping_is_walked_by_what_is_resident(void **state)
{
	struct pattern pattern = { UINT64_C(1) << 32, 64, UINT64_C(1) << 26, 1 };

	assert_true(assert_loop_is_exact("spacing=67108864", "", pattern)->resident < 4096);
}

static void addresses_above_47_bits_are_seen(void **state)
{
	if (start_workload("once at=0x10000000000000")->first_page < UINT64_C(1) << 35)
		skip_because("this CPU has no 5-level paging");
	stop_children(NULL);
	assert_loop_is_exact("at=0x10000000000000", "", (struct pattern){ 4096, 64, 1, 1 });
}

/* Returns the share of the pages that were lost. */
static double touch_once(const char *settings, const char *flags, const struct seen **seen)
{
	uint64_t pages = ONCE_PAGES, lost = 0, repeated = 0;
	struct child *target = start_workload("once pages=%" PRIu64 " rate=%" PRIu64 " %s", pages,
					      pages / 2, settings);
	struct child *recorder = start_recorder(target->pid, flags);
	char line[16];

	tell(target);
	assert_non_null(fgets(line, sizeof(line), target->out));
	pause_ms(in_guest() ? 1000 : 400);
	kill(recorder->pid, SIGINT);
	finish_well(recorder);
	*seen = read_trace(target->first_page, (struct pattern){ pages, pages, 1, 1 });
	for (size_t page = 0; page < pages; page++) {
		lost += !(*seen)->times[page];
		repeated += (*seen)->times[page] > 1;
		assert_in_range((*seen)->times[page], 0, 2);
	}
	/* An instruction that is interrupted after its table walk touches its page again. */
	assert_in_range(repeated, 0, (*seen)->snapshots);
	assert_int_equal((*seen)->in_region[(*seen)->snapshots - 1], 0);
	stop_children(NULL);
	return (double)lost / (double)pages;
}

/* How much DAMON takes is a matter of chance, so beside it the best of three counts. */
static double least_loss(const char *settings, const char *flags, double goal,
			 const struct seen **seen)
{
	double lost = touch_once(settings, flags, seen);

	for (int again = 0; again < 2 && lost > goal && bits_are_stolen(); again++)
		lost = touch_once(settings, flags, seen);
	return lost;
}

static void pages_touched_once_appear_and_do_not_stay_hot(void **state)
{
	const struct seen *seen;

	assert_true(least_loss("", "-i 100ms", 0.001, &seen) <=
		    (clears_any_page() && !bits_are_stolen() ? 0 : 0.001));
}

static void what_clear_refs_loses_is_covered_by_the_blind_time(void **state)
{
	const struct seen *seen;
	double lost = touch_once("kind=shared stride=769", "-i 100ms --write-protect", &seen);

	printf("# lost %.3f%%, blind for %.3f%%\n", 100 * lost,
	       100 * (double)seen->blind_ns / (double)seen->length_ns);
	assert_true(lost <= 2 * (double)seen->blind_ns / (double)seen->length_ns +
				    (clears_any_page() && !bits_are_stolen() ? 0 : 0.002));
	/* Whatever the recorder claims, a harvest of so little memory is a small part of 100 ms. */
	assert_true(lost < 0.1);
}

static void pausing_loses_nothing(void **state)
{
	const struct seen *seen;
	double goal = bits_are_stolen() ? 0.001 : 0;

	/* On a busy machine a thread can take too long to stop, and that harvest can lose pages. */
	for (int attempt = 0; attempt < 3; attempt++) {
		double lost = least_loss("kind=shared stride=769",
					 "-i 100ms --pause --write-protect", goal, &seen);

		assert_true(seen->paused > 0);
		if (!seen->pause_failed) {
			assert_true(lost <= goal);
			assert_int_equal(seen->blind_ns, 0);
			return;
		}
	}
	skip_because("this machine is too busy for every pause of a recording to succeed");
}

static void an_exec_starts_a_new_address_space(void **state)
{
	struct child *target = start("read line; exec \"$WORKLOAD\" loop"), *recorder;
	const struct seen *seen;
	char line[32];

	pause_ms(300);
	recorder = start_recorder(target->pid, "-i 100ms");
	pause_ms(300);
	tell(target);
	assert_non_null(fgets(line, sizeof(line), target->out));
	pause_ms(1000);
	kill(recorder->pid, SIGTERM);
	finish_well(recorder);
	seen = read_trace(strtoull(line, NULL, 10), (struct pattern){ 4096, 64, 1, 1 });
	assert_int_equal(seen->spaces, 2);
	assert_int_equal(seen->in_region[0], 0);
	assert_int_equal(seen->in_region[seen->snapshots - 2], 64);
}

static void a_shared_address_space_is_harvested_once(void **state)
{
	assert_int_equal(
		assert_loop_is_exact("twin=1", "", (struct pattern){ 4096, 64, 1, 1 })->processes,
		1);
}

static void a_second_recorder_is_refused(void **state)
{
	struct child *target = start_workload("loop");
	const char *output;

	start_recorder(target->pid, "");
	assert_int_equal(
		finish(start("\"$PAGETRAIL\" record --backend %s -p %d -d 1s -o "
			     "\"$SCRATCH/second\"",
			     getenv("OTHER_BACKEND") ? "$OTHER_BACKEND" : "$BACKEND", target->pid),
		       &output),
		1);
	assert_non_null(strstr(output, "already being recorded"));
}

/* Locked memory leaves eBPF no harmless flush, which is when it would be tempted. */
static void soft_dirty_bits_are_left_alone(void **state)
{
	struct child *target = start_workload("loop kind=locked pages=1024");

	if (!is_soft_dirty(target, 1000))
		skip_because("this kernel has no soft-dirty tracking");
	finish_well(start_recorder(target->pid, "-d 1s"));
	assert_true(is_soft_dirty(target, 1000));
}

static void churn_under_fast_harvests_corrupts_nothing(void **state)
{
	uint64_t swapped = read_figure("/proc/vmstat", "pswpout"),
		 split = read_figure("/proc/vmstat", "thp_split_pmd");
	uint64_t collapsed = read_figure("/proc/vmstat", "thp_collapse_alloc ");
	const struct seen *seen;

	finish_well(
		start("\"$PAGETRAIL\" record --backend $BACKEND -i 1ms -f -o \"$SCRATCH/trace\" -- "
		      "\"$WORKLOAD\" churn ms=%d path=\"$SCRATCH/mapped\"",
		      in_guest() ? 8000 : 3000));
	seen = read_trace(0, (struct pattern){ 1, 1, 1, 1 });
	assert_true(seen->snapshots > 20 && seen->spaces > 1);
	if (in_guest()) {
		assert_true(read_figure("/proc/vmstat", "pswpout") > swapped);
		assert_true(read_figure("/proc/vmstat", "thp_split_pmd") > split);
		assert_true(read_figure("/proc/vmstat", "thp_collapse_alloc ") > collapsed);
	}
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(hot_pages_are_in_every_snapshot),
		live_test(scattered_pages_are_exact_by_each_way_of_clearing),
		live_test(file_shared_locked_and_forked_pages_are_exact),
		live_test(all_threads_are_seen_even_without_the_main_one),
		live_test(transparent_huge_pages_are_whole_and_stay_so),
		live_test(hugetlb_pages_are_exact_or_declared_unclearable),
		live_test(gigantic_pages_are_exact_or_declared_unclearable),
		live_test(contiguous_hugetlb_pages_are_exact),
		live_test(the_zero_page_is_exact_or_declared_unclearable),
		live_test(a_sparse_16_tib_mapping_is_walked_by_what_is_resident),
		live_test(addresses_above_47_bits_are_seen),
		live_test(pages_touched_once_appear_and_do_not_stay_hot),
		live_test(what_clear_refs_loses_is_covered_by_the_blind_time),
		live_test(pausing_loses_nothing),
		live_test(an_exec_starts_a_new_address_space),
		live_test(a_shared_address_space_is_harvested_once),
		live_test(a_second_recorder_is_refused),
		live_test(soft_dirty_bits_are_left_alone),
		live_test(churn_under_fast_harvests_corrupts_nothing),
	};

	return run_live_tests(tests, argc, argv);
}

/* The figures that are kept while recording, against the exact time of each page's last touch. */
#include "base/random.h"
#include "report/headroom.h"
#include "store/usage.h"

#include "support.h"

#define PAGES 3000

static void ages_are_right_to_within_an_eighth(void **state)
{
	static const uint64_t windows[] = { 1, 5, 60, 700, 5000 };
	static uint64_t touched_at[PAGES]; /* in seconds; 0 for never, or freed since */
	struct pageset touched = { 0 }, freed = { 0 }, listed = { 0 };
	struct ages ages = { 0 };
	uint64_t seed = 1;

	for (uint64_t now = 1; now <= 6000; now++) {
		touched.n = freed.n = 0;
		for (uint64_t page = 0; page < PAGES; page++) {
			if (!random_below(&seed, 4000)) {
				assert_int_equal(pageset_add(&freed, page), 0);
				touched_at[page] = 0;
			}
			if (!random_below(&seed, 1 + page)) {
				assert_int_equal(pageset_add(&touched, page), 0);
				touched_at[page] = now;
			}
		}
		assert_int_equal(ages_filter(&ages, SET_DIFFERENCE, &freed), 0);
		assert_int_equal(ages_add(&ages, &touched, SECOND), 0);
		for (size_t i = 0; now % 97 == 0 && i < ARRAY_SIZE(windows); i++) {
			uint64_t window = windows[i];

			assert_int_equal(ages_list_within(&ages, window * SECOND, &listed), 0);
			assert_int_equal(ages_count_within(&ages, window * SECOND),
					 pageset_count(&listed));
			for (uint64_t page = 0; page < PAGES; page++) {
				uint64_t age =
					touched_at[page] ? now - touched_at[page] : UINT64_MAX;

				if (age < window - window / 8 || age >= window + window / 8)
					assert_int_equal(pageset_contains(&listed, page),
							 age < window);
			}
		}
	}
	assert_in_range(ages.generations.n, 10, 150);
	ages_free(&ages);
	free(touched.v);
	free(freed.v);
	free(listed.v);
}

/* Each second touches the next 500 pages of a cycle, among 50,000 that are resident. */
static struct usage_figures follow_cycle(uint64_t cycle_pages, uint64_t seconds)
{
	struct taken_snapshot once = { .batch.snapshot = {
					       .observed_ns = SECOND,
					       .sample = 1,
					       .resident = 50000,
					       .resident_by_kind = { 30000, 0, 20000 } } };
	struct usage usage = { 0 };
	struct usage_figures figures;

	for (uint64_t i = 0; i < seconds; i++) {
		once.pages.n = 0;
		assert_int_equal(pageset_add_run(&once.pages, i * 500 % cycle_pages, 500), 0);
		assert_int_equal(usage_add(&usage, &once), 0);
	}
	figures = usage_figures(&usage);
	usage_free(&usage);
	taken_snapshot_free(&once);
	return figures;
}

static void a_cycle_needs_all_of_its_pages_and_no_others(void **state)
{
	struct usage_figures figures = follow_cycle(10000, 600);

	assert_in_range(figures.limit_with_swap, limit_with_headroom(10000),
			limit_with_headroom(11500));
	assert_in_range(figures.limit_without_swap, limit_with_headroom(40000),
			limit_with_headroom(41500));
	assert_int_equal(figures.idle_at_most[0], 5000);
	assert_int_equal(figures.idle_at_most[1], 10000);
	/* The cycle's pages are 10 s old on average, and the others have been idle for all 600. */
	assert_float_equal(figures.idle_page_seconds, 10000 * 10 + 40000 * 600, 10000);
	assert_int_equal(figures.idle_at_most[IDLE_AGES - 1], 50000);
	assert_int_equal(figures.touched_within[IDLE_AGES - 1], 10000);
}

static void while_old_pages_are_still_being_met_the_limit_is_all_that_is_resident(void **state)
{
	assert_int_equal(follow_cycle(50000, 60).limit_with_swap, limit_with_headroom(50000));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ages_are_right_to_within_an_eighth),
		cmocka_unit_test(a_cycle_needs_all_of_its_pages_and_no_others),
		cmocka_unit_test(
			while_old_pages_are_still_being_met_the_limit_is_all_that_is_resident),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

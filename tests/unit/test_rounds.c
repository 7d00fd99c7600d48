/* Harvesting in slices, against a model of an address space whose every touch is known. */
#include "capture/bpf/clear.h"
#include "capture/budget.h"

#include "support.h"

#define TABLES 12
#define PAGES ((uint64_t)TABLES * TABLE_PAGES)
/* The last two tables map a file, whose pages are all cleared with the first slice. */
#define FILE_FIRST (PAGES - 2 * (uint64_t)TABLE_PAGES)

struct model {
	bool is_set[PAGES], is_stale[PAGES];
	bool is_due[PAGES];	 /* its bit was found set by a slice of this round */
	uint64_t cursor, resets; /* `resets` counts cleared bits that a touch set again */
	struct observation *observation;
	struct maps maps;
	struct slice slice;
};

static void map_two_regions(struct maps *maps)
{
	const struct pagetrail_mapping mappings[] = { { 0, FILE_FIRST << PAGE_SHIFT, 0, 3, "", "" },
						      { FILE_FIRST << PAGE_SHIFT,
							PAGES << PAGE_SHIFT, 0, 3, "/file", "" } };

	assert_ok(space_new(
		&(struct pagetrail_space){ .name = "", .mapping_count = 2, .mappings = mappings },
		&maps->space));
	assert_ok(vec_push(&maps->regions, (struct region){ REGION_ANONYMOUS }));
	assert_ok(vec_push(&maps->regions, (struct region){ REGION_FILE }));
}

static void touch_some(struct model *model, uint64_t *seed)
{
	for (uint64_t left = random_below(seed, 300); left; left--) {
		uint64_t page = random_below(seed, PAGES);

		model->resets += !model->is_set[page];
		model->is_set[page] = true;
	}
}

static void look(struct model *model, enum look_kind kind)
{
	struct reading reading = { .resident_pages = PAGES };

	for (uint64_t page = 0; page < PAGES; page++)
		if (model->is_set[page])
			assert_ok(pageset_add(&reading.accessed, page));
	assert_ok(observation_add_look(model->observation, &model->maps, &reading, kind));
	reading_free(&reading);
}

static void harvest_slice(struct model *model, uint64_t end)
{
	struct slice *slice = &model->slice;

	slice_reset(slice);
	slice->resident = &slice->found.resident;
	slice->took_files = !model->cursor;
	for (uint64_t page = 0; page < PAGES; page++) {
		if (!model->is_set[page] ||
		    !(page >= FILE_FIRST ? slice->took_files : page >= model->cursor && page < end))
			continue;
		assert_ok(pageset_add(&slice->found.accessed, page));
		model->is_due[page] = !model->is_stale[page];
		model->is_set[page] = model->is_stale[page] = false;
		slice->effort.bits++;
	}
	slice->found.resident_pages = end - model->cursor;
	model->cursor = end;
	slice->next = end < PAGES ? end : PAGES_END;
	assert_ok(observation_add_slice(model->observation, &model->maps, slice));
}

/* Runs a round, or with `slices` only so many of them. */
static void run_round(struct model *model, uint64_t *seed, uint64_t slices)
{
	for (model->cursor = 0; model->cursor < PAGES && slices; slices--) {
		uint64_t end = model->cursor + TABLE_PAGES * (1 + random_below(seed, 3));

		touch_some(model, seed);
		if (random_below(seed, 2))
			look(model, random_below(seed, 2) ? LOOK_ALL : LOOK_PEEK);
		harvest_slice(model, MIN(end, PAGES));
	}
}

static void start_model(struct model *model, uint64_t *seed)
{
	struct reading reading = { .resident_pages = PAGES };

	*model = (struct model){ .observation = calloc(1, sizeof(struct observation)) };
	map_two_regions(&model->maps);
	for (uint64_t page = 0; page < PAGES; page++) {
		model->is_set[page] = model->is_stale[page] = true;
		assert_ok(pageset_add(&reading.accessed, page));
	}
	assert_ok(observation_mark_stale(model->observation, &model->maps, &reading));
	reading_free(&reading);
}

static void end_model(struct model *model)
{
	observation_free(model->observation);
	maps_free(&model->maps);
	slice_free(&model->slice);
}

static void assert_snapshot_is(struct model *model, bool is_last)
{
	for (uint64_t page = 0; page < PAGES; page++) {
		bool is_unharvested = is_last && model->is_set[page] && !model->is_stale[page];

		assert_int_equal(pageset_contains(&model->observation->current.accessed, page),
				 model->is_due[page] || is_unharvested);
		assert_int_equal(pageset_contains(&model->observation->unknown, page),
				 is_last && model->is_stale[page]);
		model->is_due[page] = false;
	}
}

/* Looks must neither add a touch to a second snapshot nor move it, wherever the recording ends. */
static void each_touch_is_in_the_snapshot_that_harvests_it_and_is_counted_once(void **state)
{
	static struct model model;

	for (uint64_t trial = 0, seed = 5; trial < 150; trial++) {
		uint64_t rounds = trial % 5;
		double resets = 0;

		start_model(&model, &seed);
		for (uint64_t round = 0; round < rounds; round++) {
			run_round(&model, &seed, UINT64_MAX);
			assert_snapshot_is(&model, false);
			resets += round ? observation_take_resets(model.observation, false) : 0;
			assert_ok(observation_turn(model.observation, !round));
		}
		run_round(&model, &seed, random_below(&seed, 4));
		touch_some(&model, &seed);
		look(&model, LOOK_LAST);
		resets += observation_take_resets(model.observation, true);
		assert_ok(observation_close(model.observation));
		assert_snapshot_is(&model, true);
		assert_int_equal((uint64_t)resets, model.resets);
		end_model(&model);
	}
}

static void a_mapping_that_ends_stays_until_its_pages_are_in_a_snapshot(void **state)
{
	struct observation *observation = calloc(1, sizeof(*observation));
	struct maps before = { 0 }, after = { 0 };
	struct reading reading = { 0 };

	map_two_regions(&before);
	assert_ok(space_new(&(struct pagetrail_space){ .name = "",
						       .mapping_count = 1,
						       .mappings = before.space->mappings },
			    &after.space));
	assert_ok(pageset_add(&reading.accessed, FILE_FIRST + 7));
	assert_ok(observation_add_look(observation, &before, &reading, LOOK_ALL));
	reading_clear(&reading);
	assert_ok(observation_add_look(observation, &after, &reading, LOOK_ALL));
	assert_true(pageset_contains(&observation->current.accessed, FILE_FIRST + 7));
	assert_string_equal(space_find(observation->space, (FILE_FIRST + 7) << PAGE_SHIFT)->path,
			    "/file");
	assert_ok(observation_turn(observation, false));
	assert_ptr_equal(observation->space, after.space);
	observation_free(observation);
	reading_free(&reading);
	maps_free(&before);
	maps_free(&after);
}

static void a_plan_spreads_its_cost_evenly_over_its_span(void **state)
{
	struct slice_plan plan = { 0 };
	struct pageset pages = { 0 };
	uint64_t cursor = 0, steps = 0;

	assert_ok(pageset_add_run(&pages, 5000 * TABLE_PAGES, 100 * (uint64_t)TABLE_PAGES));
	assert_ok(pageset_add_run(&pages, 9000 * TABLE_PAGES, 300 * (uint64_t)TABLE_PAGES));
	assert_ok(plan_add_pages(&plan, &pages, 200 * SLICE_COST_NS));
	plan_set_times(&plan, SECOND, SECOND / plan_cost(&plan));
	for (uint64_t now = SECOND, end; cursor < PAGES_END; cursor = end) {
		double done = (double)pageset_count_range(&pages, 0, cursor) /
			      (double)pageset_count(&pages);

		end = plan_due_end(&plan, cursor, now, &now);
		steps += end > cursor;
		assert_float_equal(done, (double)(now - SECOND) / SECOND, 0.011);
	}
	assert_in_range(steps, 130, 200);
	free(plan.v);
	free(pages.v);
}

static void joined_ranges_cover_the_pages_and_no_other_kind(void **state)
{
	struct cold_ranges ranges = { 0 };
	struct maps maps = { 0 };

	map_two_regions(&maps);
	for (uint64_t trial = 0, seed = 8; trial < 300; trial++) {
		struct pageset resident = { 0 }, pages = { 0 }, covered = { 0 };
		uint64_t gap = random_below(&seed, 400), rarity = 1 + random_below(&seed, 500);

		for (uint64_t page = 0; page < PAGES; page++) {
			if (!random_below(&seed, 1 + trial % 4))
				assert_ok(pageset_add(&resident, page));
			if (page < FILE_FIRST && pageset_contains(&resident, page) &&
			    !random_below(&seed, rarity))
				assert_ok(pageset_add(&pages, page));
		}
		assert_ok(cold_joined_ranges(&maps, &pages, &resident, gap, &ranges));
		vec_for_each(range, &ranges) {
			assert_true(pageset_contains(&pages, range->first) &&
				    pageset_contains(&pages, range->end - 1));
			assert_ok(
				pageset_add_run(&covered, range->first, range->end - range->first));
		}
		/* Gaps are weighed in whole words, so part of a word at each end comes on top. */
		for (uint64_t page = 0, idle = 0; page < PAGES; page++) {
			idle = pageset_contains(&pages, page) || !pageset_contains(&covered, page)
				       ? 0
				       : idle + pageset_contains(&resident, page);
			assert_true(idle <= gap + 126);
			assert_true(pageset_contains(&covered, page) ||
				    !pageset_contains(&pages, page));
		}
		free(resident.v);
		free(pages.v);
		free(covered.v);
	}
	free(ranges.v);
	maps_free(&maps);
}

static void spending_never_gets_ahead_of_the_rate(void **state)
{
	struct budget budget = { 0.01, SECOND };
	uint64_t now = SECOND, spent = 0;

	for (uint64_t step = 0, seed = 2; step < 10000; step++) {
		uint64_t cost = random_below(&seed, 50 * MILLISECOND);

		now = MAX(now, budget_ready_at(&budget, cost));
		assert_true(budget_credit(&budget, now) >= cost);
		budget_charge(&budget, (double)cost);
		spent += cost;
		assert_true(spent <= (now - SECOND) / 100 + step);
	}
	assert_true(spent >= (now - SECOND) / 101);
	budget_expire(&budget, now + 3600 * SECOND, SECOND);
	assert_int_equal(budget_credit(&budget, now + 3600 * SECOND), 10 * MILLISECOND);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			each_touch_is_in_the_snapshot_that_harvests_it_and_is_counted_once),
		cmocka_unit_test(a_mapping_that_ends_stays_until_its_pages_are_in_a_snapshot),
		cmocka_unit_test(a_plan_spreads_its_cost_evenly_over_its_span),
		cmocka_unit_test(joined_ranges_cover_the_pages_and_no_other_kind),
		cmocka_unit_test(spending_never_gets_ahead_of_the_rate),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

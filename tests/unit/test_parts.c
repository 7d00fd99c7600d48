/* Small parts, each against a plainer way to the same answer. */
#include "base/text.h"
#include "base/units.h"
#include "capture/schedule.h"
#include "formats/fast_parser.h"

#include "support.h"

static void map_agrees_with_an_array(void **state)
{
	static uint64_t values[5000];
	struct map map = { 0 };

	assert_ok(map_grow(&map, 1));
	for (uint64_t step = 1, seed = 17; step < 300000; step++) {
		uint64_t index = random_below(&seed, ARRAY_SIZE(values)),
			 key = index * 0x100000001 - 1;

		assert_int_equal(map_get(&map, key), values[index]);
		if (values[index] && step % 2)
			map_remove(&map, map_probe(&map, key));
		else
			assert_ok(map_set(&map, key, step));
		values[index] = values[index] && step % 2 ? 0 : step;
	}
	map_free(&map);
}

static void pageset_runs_agree_with_an_array(void **state)
{
	for (uint64_t round = 0, seed = 18; round < 500; round++) {
		bool members[601] = { false }, inside = round % 2;
		struct pageset set = { 0 };
		struct run_iterator run = { .set = &set };
		uint64_t runs = 0, page = 0;

		for (size_t i = 0; i < 600; i++) {
			inside ^= !random_below(&seed, 1 + round % 150);
			members[i] = inside;
			if (inside)
				assert_ok(pageset_add(&set, i));
		}
		for (; pageset_next_run(&run); runs++) {
			for (; page < run.first + run.count; page++) {
				assert_int_equal(members[page], page >= run.first);
				assert_int_equal(pageset_contains(&set, page), members[page]);
			}
			assert_false(members[page]);
		}
		assert_null(memchr(members + page, true, 601 - page));
		assert_int_equal(pageset_count_runs(&set), runs);
		free(set.v);
	}
}

static void word_at_a_time_parsing_agrees_with_strtoull(void **state)
{
	for (uint64_t round = 0, seed = 19; round < 300000; round++) {
		unsigned base = round % 2 ? 16 : 10;
		size_t length = 1 + random_below(&seed, 16);
		char text[32] = "";
		uint64_t value = 0;
		bool valid;

		for (size_t i = 0; i < length; i++)
			text[i] = "0123456789abcdef"[random_below(&seed, base)];
		if (round % 3)
			text[random_below(&seed, length)] = (char)random_below(&seed, 256);
		valid = strspn(text, base == 16 ? "0123456789abcdef" : "0123456789") == length;
		assert_int_equal(read_number((const uint8_t *)text, length, base, &value), valid);
		if (valid)
			assert_int_equal(value, strtoull(text, NULL, (int)base));
	}
}

static void units_are_parsed_strictly(void **state)
{
	static const char *const bad[] = { "",	    "5",      "s",	   "-1s",  "1e3s",
					   "0x10s", "1.2.3s", "5 parsecs", "nans", "99999999999d",
					   "1sx" };
	uint64_t value;

	assert_ok(parse_duration("1.5s", &value));
	assert_int_equal(value, 1500000000);
	assert_ok(parse_duration("7d", &value));
	assert_int_equal(value, 604800 * SECOND);
	assert_ok(parse_bytes("2GiB", &value));
	assert_int_equal(value, UINT64_C(1) << 31);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(parse_duration(bad[i], &value), -EINVAL);
}

static void unsafe_text_is_escaped(void **state)
{
	assert_string_equal(clean_text("caf\xc3\xa9 \033[2J\n").text, "caf\xc3\xa9 \\x1b[2J\\x0a");
	assert_string_equal(clean_text("\xff\xc0\xaf\xc2\x9b\xe2").text,
			    "\\xff\\xc0\\xaf\\xc2\\x9b\\xe2");
	assert_string_equal(clean_text("\xed\xa0\x80").text, "\\xed\\xa0\\x80");
	/* U+202E and U+2067 would reverse the text that follows them. */
	assert_string_equal(clean_text((const char[]){ '\xe2', '\x80', '\xae', 0 }).text,
			    "\\xe2\\x80\\xae");
	assert_string_equal(clean_text((const char[]){ '\xe2', '\x81', '\xa7', 0 }).text,
			    "\\xe2\\x81\\xa7");
}

static struct pagetrail_snapshot advance(struct schedule *schedule, uint64_t start, uint64_t end)
{
	struct pagetrail_snapshot snapshot = { 0 };

	schedule_advance(schedule, start, end, false, &snapshot);
	return snapshot;
}

static void a_delay_is_recorded_and_does_not_shift_the_clock(void **state)
{
	struct schedule schedule = { .interval_ns = 100 };
	struct pagetrail_snapshot snapshot;

	schedule_start(&schedule, 1000);
	assert_int_equal(advance(&schedule, 1107, 1120).flags, 0);
	assert_int_equal(schedule.due_ns, 1200);
	assert_int_equal(advance(&schedule, 1430, 1440).flags, PAGETRAIL_LATE);
	assert_int_equal(schedule.due_ns, 1500);
	snapshot = advance(&schedule, 1500, 1510);
	assert_int_equal(snapshot.skipped, 2);
	assert_int_equal(snapshot.interval_ns, 70);
}

static void a_snapshot_that_the_budget_held_up_restarts_the_clock(void **state)
{
	struct schedule schedule = { .interval_ns = 100 };
	struct pagetrail_snapshot held = { 0 }, barely_held = { 0 };

	schedule_start(&schedule, 0);
	schedule_advance(&schedule, 530, 531, true, &held);
	assert_int_equal(held.flags, PAGETRAIL_STRETCHED);
	assert_int_equal(schedule.due_ns, 630);
	schedule_advance(&schedule, 635, 636, true, &barely_held);
	assert_int_equal(barely_held.flags, 0);
	assert_int_equal(barely_held.skipped, 0);
	assert_int_equal(schedule.due_ns, 730);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(map_agrees_with_an_array),
		cmocka_unit_test(pageset_runs_agree_with_an_array),
		cmocka_unit_test(word_at_a_time_parsing_agrees_with_strtoull),
		cmocka_unit_test(units_are_parsed_strictly),
		cmocka_unit_test(unsafe_text_is_escaped),
		cmocka_unit_test(a_delay_is_recorded_and_does_not_shift_the_clock),
		cmocka_unit_test(a_snapshot_that_the_budget_held_up_restarts_the_clock),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

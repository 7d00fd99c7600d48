/* How the price of a bit follows the trials that are made during a recording. */
#include "capture/prices.h"

#include "support.h"

#define PRICE_NS 1000

/*
 * Puts these multiples of the first measurement in all places but one, which a real trial then
 * takes. The median must not depend on what that trial finds.
 */
static double price_after(const double multiples[BIT_TRIALS_KEPT - 1])
{
	struct prices prices = { .bit = PRICE_NS };
	struct bit_trials trials = { 0 };

	prices_retry_bit(&prices, &trials);
	for (size_t i = 1; i < BIT_TRIALS_KEPT; i++)
		trials.latest_ns[i] = (uint64_t)(multiples[i - 1] * (double)trials.first_ns);
	trials.count = BIT_TRIALS_KEPT;
	prices_retry_bit(&prices, &trials);
	bit_trials_free(&trials);
	return prices.bit;
}

static void one_trial_that_reads_too_low_does_not_set_the_price(void **state)
{
	assert_int_equal(price_after((double[]){ 0.1, 1, 1, 1, 1, 1, 1, 1 }), PRICE_NS);
}

static void slow_trials_are_left_out_even_when_they_are_most(void **state)
{
	assert_int_equal(price_after((double[]){ 1, 1, 1, 1e6, 1e6, 1e6, 1e6, 1e6 }), PRICE_NS);
}

static void the_price_follows_a_lasting_fall(void **state)
{
	assert_int_equal(price_after((double[]){ 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 1, 1 }),
			 PRICE_NS / 4);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(one_trial_that_reads_too_low_does_not_set_the_price),
		cmocka_unit_test(slow_trials_are_left_out_even_when_they_are_most),
		cmocka_unit_test(the_price_follows_a_lasting_fall),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

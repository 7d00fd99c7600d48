/* The steps of a recording: a baseline, then round after round, with looks between. */
#include "base/clock.h"
#include "capture/assemble.h"
#include "capture/look.h"
#include "capture/recording.h"

/* The trace starts when the baseline is done, or after this long. */
#define BASELINE_WAIT_MAX (2 * SECOND)
#define PEEK_DELAY_MIN (500 * MICROSECOND)
/* A peek is not worth a wake of its own this soon before the next. */
#define PEEK_INTERVAL_MIN (5 * MILLISECOND)
/* The parts of the budget for looks between harvests: at what is new, and at a whole target. */
#define LOOKS_SHARE 0.12
#define FULL_LOOKS_SHARE 0.08
/* A wait for its turn of over this part of the interval counts as stretching it. */
#define HELD_FROM_ONE_IN 8

static int begin_trace(struct recording *recording)
{
	const struct record_options *options = recording->options;

	TRY(outputs_begin(recording));
	recording->schedule.interval_ns = options->backend.interval_ns;
	schedule_start(&recording->schedule, recording->origin_ns);
	recording->timing.begin_by_ns = NEVER;
	recording->timing.end_ns = options->duration_ns && !recording->name
					   ? recording->origin_ns + options->duration_ns
					   : NEVER;
	if (options->on_start && !recording->name)
		options->on_start(recording->target_set.backend->type->name,
				  recording->target_set.targets.n,
				  recording->target_set.rule.one_in);
	return 0;
}

/*
 * A look follows every interval in which no snapshot comes, from the time that the next is due, as
 * far as their part of the budget allows.
 */
static void plan_looks(struct recording *recording, uint64_t due_ns)
{
	recording->timing.look_ns = recording->meter.budget.rate > 0
					    ? MAX(due_ns + recording->round.interval_ns / 4,
						  budget_ready_at(&recording->timing.looks, 0))
					    : NEVER;
}

static void plan_peek(struct recording *recording)
{
	uint64_t delay = MIN(MAX(recording->round.peek_delay_ns, PEEK_DELAY_MIN),
			     recording->round.interval_ns / 4);

	if (recording->target_set.backend->type->wants_peek)
		recording->timing.peek_ns = now_ns() + delay;
}

static int end_baseline(struct recording *recording)
{
	struct round *round = &recording->round;

	TRY(assemble_nothing(&recording->target_set));
	recording->timing.was_spread = round_is_spread(round);
	round->is_active = false;
	if (!recording->origin_ns) {
		round->was_held = false;
		TRY(begin_trace(recording));
	} else {
		recording->schedule.due_ns = now_ns() + round->interval_ns;
	}
	recording->timing.watched_since_ns =
		recording->timing.was_spread ? (uint64_t)round->mean_slice_ns : now_ns();
	return 0;
}

static int end_round(struct recording *recording)
{
	const struct round *round = &recording->round;
	bool was_late = round->was_held && recording->origin_ns && round->is_baseline;
	uint64_t taken = round_is_spread(round) || !round->first_slice_ns
				 ? MAX(round->due_ns, round->last_slice_ns)
				 : round->first_slice_ns;

	TRY(round->is_baseline ? end_baseline(recording) : take_snapshot(recording, taken, false));
	recording->next_flags |= was_late ? PAGETRAIL_STRETCHED : 0;
	plan_looks(recording, recording->schedule.due_ns);
	return 0;
}

static double busy_cpus(const struct target_set *set)
{
	double busy = 0;

	vec_for_each(target, &set->targets)
		busy += (*target)->backend ? (*target)->activity.busy_cpus : 0;
	return busy;
}

/* The targets lose all the time for which they are stopped. */
static int run_stopped(struct recording *recording, int (*work)(void *context), void *context)
{
	struct pauser *pauser = &recording->pauser;
	uint64_t paid_until = recording->meter.budget.paid_until_ns;
	int error = run_paused(pauser, &recording->target_set, work, context);

	recording->timing.pause_flag = pauser->held ? PAGETRAIL_PAUSED : PAGETRAIL_PAUSE_FAILED;
	meter_count_target(&recording->meter,
			   (double)pauser->stopped_ns * busy_cpus(&recording->target_set));
	meter_count_helper(&recording->meter, pauser->helper_cpu_ns);
	meter_count_recorder(&recording->meter);
	recording->timing.paused_cost_ns =
		(uint64_t)((double)(recording->meter.budget.paid_until_ns - paid_until) *
			   recording->meter.budget.rate);
	return error;
}

static int step_round(void *round)
{
	return round_step(round);
}

static int look_at_everything(void *set)
{
	return look_last(set);
}

/* A round is left to the last look if less than half an interval would follow it. */
static uint64_t round_start_time(const struct recording *recording)
{
	uint64_t due = recording->schedule.due_ns;

	return due + recording->round.interval_ns / 2 > recording->timing.end_ns
		       ? NEVER
		       : due - round_span(&recording->round);
}

/* Returns whether it may harvest now. If not, it is advanced again when its turn comes. */
static bool take_turn(struct recording *recording, uint64_t *wake_ns)
{
	uint64_t *since_ns = &recording->wants_turn_since_ns;

	if (!recording->has_turn) {
		*since_ns = *since_ns ? *since_ns : now_ns();
		*wake_ns = NEVER;
		return false;
	}
	if (*since_ns && now_ns() - *since_ns > recording->round.interval_ns / HELD_FROM_ONE_IN)
		recording->round.was_held = true;
	*since_ns = 0;
	return true;
}

static int begin_round_if_due(struct recording *recording, uint64_t *wake_ns)
{
	uint64_t paid = budget_ready_at(&recording->meter.budget, recording->timing.paused_cost_ns);

	*wake_ns = round_start_time(recording);
	if (now_ns() < *wake_ns)
		return 0;
	if (now_ns() < paid) {
		recording->round.was_held = true;
		*wake_ns = paid;
		return 0;
	}
	if (!collector_has_room(&recording->recorder->collector)) {
		schedule_skip(&recording->schedule);
		return 0;
	}
	if (!take_turn(recording, wake_ns))
		return 0;
	TRY(target_set_discover(&recording->target_set));
	if (recording->target_set.backend->clears_in_others && recording->target_set.targets.n > 1)
		TRY(target_set_refresh(&recording->target_set, true));
	round_begin(&recording->round, recording->schedule.due_ns,
		    recording->schedule.due_ns - *wake_ns);
	return 0;
}

/* Does what is due of the rounds, and says when there will be more. */
static int advance_round(struct recording *recording, uint64_t *wake_ns)
{
	struct round *round = &recording->round;

	if (!round->is_active)
		TRY(begin_round_if_due(recording, wake_ns));
	if (!round->is_active)
		return 0;
	if (!round->is_done && now_ns() >= round->wake_ns) {
		if (!take_turn(recording, wake_ns))
			return 0;
		look_at_harvested(round->target_set);
		TRY(round->is_indivisible && !round->is_baseline
			    ? run_stopped(recording, step_round, round)
			    : round_step(round));
		if (round->is_done)
			plan_peek(recording);
	}
	*wake_ns = !round->is_done ? round->wake_ns : round->is_baseline ? 0 : round->due_ns;
	if (!round->is_done || now_ns() < *wake_ns)
		return 0;
	TRY(end_round(recording));
	*wake_ns = round_start_time(recording);
	return 0;
}

/*
 * The looks at whole targets keep to their own part of the budget. Were they charged with the
 * others, a large one would hold those up, and what began and ended meanwhile would be lost.
 */
static int look_between(struct recording *recording)
{
	double rate = recording->meter.budget.rate * recording->fair_share;
	uint64_t start = now_ns(), full_ns = 0;

	recording->timing.looks.rate = LOOKS_SHARE * rate;
	meter_count_recorder(&recording->meter);
	/* While the output is blocked no snapshot takes away what looks would pile up. */
	if (collector_has_room(&recording->recorder->collector))
		TRY(look_between_harvests(&recording->target_set, FULL_LOOKS_SHARE * rate,
					  &full_ns));
	round_charge_seen_bits(&recording->round);
	TRY(sampling_follow(recording));
	if (recording->options->command)
		command_reap(&recording->recorder->result->command);
	show_progress(recording);
	budget_expire(&recording->timing.looks, start, recording->round.interval_ns);
	budget_charge(&recording->timing.looks,
		      (double)subtract_or_zero(meter_count_recorder(&recording->meter), full_ns));
	recording->timing.look_ns = MAX(start + recording->round.interval_ns,
					budget_ready_at(&recording->timing.looks, 0));
	return 0;
}

static int advance(struct recording *recording, uint64_t *wake_ns)
{
	uint64_t saving_for = 2 * MAX(recording->round.wanted_ns, recording->timing.paused_cost_ns);

	budget_expire(&recording->meter.budget, now_ns(),
		      MAX(recording->round.interval_ns,
			  (uint64_t)ratio((double)saving_for, recording->meter.budget.rate)));
	if (now_ns() >= recording->timing.peek_ns) {
		uint64_t start = now_ns();

		look_at_harvested(&recording->target_set);
		recording->meter.harvest_ns += now_ns() - start;
		recording->timing.peek_ns = NEVER;
	}
	TRY(advance_round(recording, wake_ns));
	if (now_ns() >= recording->timing.begin_by_ns) {
		TRY(begin_trace(recording));
		TRY(sampling_follow(recording));
		advise_on_long_baseline(recording);
	}
	if (now_ns() >= recording->timing.look_ns)
		TRY(look_between(recording));
	if (!recording->name)
		process_meter_check_prices(&recording->recorder->meter,
					   recording->meter.budget.rate);
	if (recording->timing.peek_ns != NEVER &&
	    recording->timing.peek_ns + PEEK_INTERVAL_MIN > *wake_ns)
		recording->timing.peek_ns = NEVER;
	*wake_ns = MIN(MIN(*wake_ns, recording->timing.peek_ns),
		       MIN(recording->timing.look_ns, recording->timing.begin_by_ns));
	return 0;
}

static int begin_baseline(struct recording *recording)
{
	const struct record_options *options = recording->options;
	/* One of many may have waited long for its turn. */
	uint64_t start = recording->name ? now_ns() : recording->meter.since_ns;

	/* Without a budget the baseline is short, and the trace waits for it. */
	recording->timing.begin_by_ns =
		recording->meter.budget.rate > 0 ? start + BASELINE_WAIT_MAX : NEVER;
	recording->round.deadline_ns =
		options->duration_ns ? start + BASELINE_WAIT_MAX + options->duration_ns : NEVER;
	plan_looks(recording, start + BASELINE_WAIT_MAX);
	meter_count_recorder(&recording->meter);
	TRY(round_begin_baseline(&recording->round,
				 MIN(recording->round.interval_ns, BASELINE_WAIT_MAX)));
	/* The last look costs as much as this first one, and cannot wait for the budget. */
	budget_charge(&recording->meter.budget, (double)meter_count_recorder(&recording->meter));
	return 0;
}

static int begin(struct recording *recording)
{
	if (recording->timing.start_ns)
		sampling_settle(recording);
	recording->timing.start_ns = NEVER;
	if (recording->options->command) {
		TRY(begin_trace(recording));
		recording->timing.watched_since_ns = recording->origin_ns;
		plan_looks(recording, recording->schedule.due_ns);
	} else {
		TRY(begin_baseline(recording));
	}
	recording->target_set.is_starting = false;
	/* Counts of events start from here. */
	TRY(counters_read(&recording->counters, &recording->target_set, true,
			  &(struct pagetrail_counters){ 0 }));
	recording->counters.due_ns = 0;
	clearers_since_last(&recording->recorder->clearers, &recording->reclaims_seen, false);
	return 0;
}

int recording_start(struct recording *recording)
{
	uint64_t watch_ns;

	recording->timing =
		(struct timing){ .begin_by_ns = NEVER, .end_ns = NEVER, .peek_ns = NEVER };
	recording->target_set.is_starting = !recording->options->command;
	TRY(sampling_start(recording, &watch_ns));
	if (!watch_ns)
		return begin(recording);
	recording->wake_ns = recording->timing.start_ns = recording->meter.since_ns + watch_ns;
	return 0;
}

int recording_advance(struct recording *recording)
{
	if (recording->timing.start_ns != NEVER) {
		if (!take_turn(recording, &recording->wake_ns))
			return 0;
		TRY(begin(recording));
	}
	return advance(recording, &recording->wake_ns);
}

/* The last stretch counts if it is half an interval, or all that there is. It clears nothing. */
int recording_end(struct recording *recording, bool can_look)
{
	struct round *round = &recording->round;
	uint64_t start;

	if (recording->timing.start_ns != NEVER)
		TRY(begin(recording));
	if (!recording->origin_ns)
		TRY(begin_trace(recording));
	start = now_ns();
	if (can_look && recording->schedule.previous_ns != recording->origin_ns &&
	    !round->is_active &&
	    start - recording->timing.watched_since_ns < round->interval_ns / 2)
		return 0;
	recording->timing.pause_flag = 0;
	if (can_look) {
		TRY(target_set_discover(&recording->target_set));
		TRY(round->is_indivisible
			    ? run_stopped(recording, look_at_everything, &recording->target_set)
			    : look_last(&recording->target_set));
		recording->meter.harvest_ns += now_ns() - start;
	}
	/* No harvest was due at this very time, so this one is not late. */
	if (!round->was_held && round_start_time(recording) == NEVER)
		recording->schedule.due_ns =
			MAX(recording->schedule.due_ns, recording->timing.end_ns);
	return take_snapshot(recording, start, true);
}

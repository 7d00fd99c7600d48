/* The course of a recording: a baseline, then round after round, with looks between. */
#include "base/clock.h"
#include "capture/assemble.h"
#include "capture/look.h"
#include "capture/recording.h"

#include <math.h>

/* The trace starts when the baseline is done, or after this long. */
#define BASELINE_WAIT_MAX (2 * SECOND)
#define PEEK_DELAY_MIN (500 * MICROSECOND)
/* A peek is not worth a wake of its own this soon before the next. */
#define PEEK_INTERVAL_MIN (5 * MILLISECOND)
/* The parts of the budget for looks between harvests, and for those at a whole target. */
#define LOOKS_SHARE 0.2
#define FULL_LOOKS_SHARE 0.08
/* Without a budget, a loss of this much of the target's time over this long gets a warning. */
#define SLOWDOWN_WORTH_WARNING 0.1
#define SLOWDOWN_PERIOD (200 * MILLISECOND)
#define NEVER UINT64_MAX

/* Times are on the monotonic clock. */
struct loop {
	struct recording *recording;
	struct round *round;
	struct budget *budget;
	uint64_t begin_by_ns, end_ns;
	uint64_t peek_ns, look_ns; /* when each is next due */
	struct budget looks;
	uint64_t watched_since_ns; /* the mean time of the last round's slices */
	bool was_spread;	   /* the last round */
	uint64_t paused_cost_ns;   /* of the last round, which with --pause is saved up for */
	uint32_t pause_flag;	   /* for the next snapshot */
	struct pagetrail_cost recent;
	bool warned_of_slowdown;
};

static int begin_trace(struct loop *loop)
{
	struct recording *recording = loop->recording;
	const struct record_options *options = recording->options;

	TRY(outputs_begin(recording));
	recording->schedule.interval_ns = options->backend.interval_ns;
	schedule_start(&recording->schedule, recording->origin_ns);
	loop->begin_by_ns = NEVER;
	loop->end_ns = options->duration_ns ? recording->origin_ns + options->duration_ns : NEVER;
	if (options->on_start)
		options->on_start(recording->roster.backend->type->name,
				  recording->roster.targets.n, recording->roster.rule.one_in);
	return 0;
}

static void show_progress(struct recording *recording)
{
	struct progress progress;

	if (!recording->options->on_progress || !recording->origin_ns)
		return;
	progress = collector_progress(&recording->collector);
	recording->options->on_progress(&progress, now_ns() - recording->origin_ns);
}

static void watch_slowdown(struct loop *loop, const struct pagetrail_cost *cost)
{
	if (loop->warned_of_slowdown || loop->recording->max_overhead > 0)
		return;
	cost_add(&loop->recent, cost);
	if (loop->recent.period_ns < SLOWDOWN_PERIOD)
		return;
	loop->warned_of_slowdown = cost_slowdown(&loop->recent) > SLOWDOWN_WORTH_WARNING;
	if (loop->warned_of_slowdown)
		advise_on_slowdown(loop->recording, &loop->recent);
	loop->recent = (struct pagetrail_cost){ 0 };
}

/* Where slices were spread, pages were watched from the mean time of one round to that of the next.
 */
static void time_snapshot(struct loop *loop, uint64_t taken_ns, bool is_last,
			  struct pagetrail_snapshot *snapshot)
{
	const struct round *round = loop->round;
	bool is_spread = round->is_active && round_is_spread(round);
	uint64_t watched_until = is_spread && !is_last ? (uint64_t)round->mean_slice_ns : taken_ns;
	bool began_late;

	if (round->is_active && round->is_baseline && round->first_slice_ns)
		loop->watched_since_ns = (uint64_t)round->mean_slice_ns;
	began_late = loop->watched_since_ns >
		     loop->recording->schedule.previous_ns + round->interval_ns / 4;
	schedule_advance(&loop->recording->schedule, taken_ns, now_ns(), round->was_held, snapshot);
	snapshot->observed_ns = snapshot->interval_ns;
	if (is_spread || loop->was_spread || began_late) {
		uint64_t grain = MIN(MILLISECOND, snapshot->interval_ns / 64 + 1);
		double shift = (double)subtract_or_zero(watched_until, loop->watched_since_ns) -
			       (double)snapshot->interval_ns;

		shift = (double)llround(shift / (double)grain) * (double)grain;
		snapshot->observed_ns =
			(uint64_t)MAX((double)snapshot->interval_ns + shift, (double)grain);
		snapshot->flags |= PAGETRAIL_SPREAD;
	}
	loop->watched_since_ns = watched_until;
	loop->was_spread = is_spread;
}

static int submit_snapshot(struct loop *loop, uint64_t taken_ns, bool is_last,
			   struct capture *capture)
{
	struct recording *recording = loop->recording;
	struct held_batch *batch = &capture->batch;

	TRY(assemble_snapshot(&recording->roster, &recording->meter, is_last, capture));
	time_snapshot(loop, taken_ns, is_last, &batch->snapshot);
	/* A target that is part way through its exit would look idle. */
	if (!batch->processes.n && !recording->roster.cgroup)
		return 0;
	TRY(counters_read(&recording->counters, &recording->roster, is_last,
			  &batch->snapshot.counters));
	meter_read(&recording->meter, taken_ns, &batch->snapshot);
	batch->has_snapshot = true;
	batch->snapshot.index = recording->snapshot++;
	batch->snapshot.flags |= recording->next_flags | loop->pause_flag |
				 clearers_since_last(&recording->clearers, is_last);
	batch->snapshot.blind_ns *= loop->pause_flag != PAGETRAIL_PAUSED;
	batch->time_ns = recording->base_ns + taken_ns - recording->origin_ns;
	batch->tick = recording->tick;
	batch->span = batch->snapshot.accessed;
	recording->tick += batch->span;
	recording->next_flags = 0;
	return collector_submit(&recording->collector, capture);
}

static int take_snapshot(struct loop *loop, uint64_t taken_ns, bool is_last)
{
	struct recording *recording = loop->recording;
	struct capture capture = { 0 };
	uint64_t before = recording->snapshot;
	int error = submit_snapshot(loop, taken_ns, is_last, &capture);

	capture_free(&capture);
	loop->round->is_active = loop->round->was_held = false;
	if (!error && !is_last)
		error = sampling_follow(recording);
	if (recording->snapshot > before) {
		struct progress progress = collector_progress(&recording->collector);

		watch_slowdown(loop, &progress.latest.cost);
	}
	if (recording->options->command)
		command_reap(&recording->result->command);
	show_progress(recording);
	return error;
}

/* A look follows every interval in which no snapshot comes, from the time that the next is due. */
static void plan_looks(struct loop *loop, uint64_t due_ns)
{
	loop->look_ns = loop->budget->rate > 0 ? due_ns + loop->round->interval_ns / 4 : NEVER;
}

static void plan_peek(struct loop *loop)
{
	uint64_t delay =
		MIN(MAX(loop->round->peek_delay_ns, PEEK_DELAY_MIN), loop->round->interval_ns / 4);

	if (loop->recording->roster.backend->type->wants_peek)
		loop->peek_ns = now_ns() + delay;
}

static int end_baseline(struct loop *loop)
{
	struct recording *recording = loop->recording;
	struct round *round = loop->round;

	TRY(assemble_nothing(&recording->roster));
	loop->was_spread = round_is_spread(round);
	round->is_active = false;
	if (!recording->origin_ns) {
		round->was_held = false;
		TRY(begin_trace(loop));
	} else {
		recording->schedule.due_ns = now_ns() + round->interval_ns;
	}
	loop->watched_since_ns = loop->was_spread ? (uint64_t)round->mean_slice_ns : now_ns();
	return 0;
}

static int end_round(struct loop *loop)
{
	const struct round *round = loop->round;
	bool was_late = round->was_held && loop->recording->origin_ns && round->is_baseline;
	uint64_t taken = round_is_spread(round) || !round->first_slice_ns
				 ? MAX(round->due_ns, round->last_slice_ns)
				 : round->first_slice_ns;

	TRY(round->is_baseline ? end_baseline(loop) : take_snapshot(loop, taken, false));
	loop->recording->next_flags |= was_late ? PAGETRAIL_STRETCHED : 0;
	plan_looks(loop, loop->recording->schedule.due_ns);
	return 0;
}

static double busy_cpus(const struct roster *roster)
{
	double busy = 0;

	vec_for_each(target, &roster->targets)
		busy += (*target)->backend ? (*target)->activity.busy_cpus : 0;
	return busy;
}

/* The targets lose all the time for which they are stopped. */
static int run_stopped(struct loop *loop, int (*work)(void *context), void *context)
{
	struct recording *recording = loop->recording;
	struct pauser *pauser = &recording->pauser;
	uint64_t paid_until = loop->budget->paid_until_ns;
	int error = run_paused(pauser, &recording->roster, work, context);

	loop->pause_flag = pauser->held ? PAGETRAIL_PAUSED : PAGETRAIL_PAUSE_FAILED;
	meter_count_target(&recording->meter,
			   (double)pauser->stopped_ns * busy_cpus(&recording->roster));
	meter_count_helper(&recording->meter, pauser->helper_cpu_ns);
	meter_count_recorder(&recording->meter);
	loop->paused_cost_ns =
		(uint64_t)((double)(loop->budget->paid_until_ns - paid_until) * loop->budget->rate);
	return error;
}

static int step_round(void *round)
{
	return round_step(round);
}

static int look_at_everything(void *roster)
{
	return look_last(roster);
}

/* A round is left to the last look if less than half an interval would follow it. */
static uint64_t round_start_time(const struct loop *loop)
{
	uint64_t due = loop->recording->schedule.due_ns;

	return due + loop->round->interval_ns / 2 > loop->end_ns ? NEVER
								 : due - round_span(loop->round);
}

static int begin_round_if_due(struct loop *loop, uint64_t *wake_ns)
{
	struct recording *recording = loop->recording;
	uint64_t paid = budget_ready_at(loop->budget, loop->paused_cost_ns);

	*wake_ns = round_start_time(loop);
	if (now_ns() < *wake_ns)
		return 0;
	if (now_ns() < paid) {
		loop->round->was_held = true;
		*wake_ns = paid;
		return 0;
	}
	if (!collector_has_room(&recording->collector)) {
		schedule_skip(&recording->schedule);
		return 0;
	}
	TRY(roster_discover(&recording->roster));
	if (recording->roster.backend->clears_in_others && recording->roster.targets.n > 1)
		TRY(roster_refresh(&recording->roster, true));
	round_begin(loop->round, recording->schedule.due_ns, recording->schedule.due_ns - *wake_ns);
	return 0;
}

/* Does what is due of the rounds, and says when there will be more. */
static int advance_round(struct loop *loop, uint64_t *wake_ns)
{
	struct round *round = loop->round;

	if (!round->is_active)
		TRY(begin_round_if_due(loop, wake_ns));
	if (!round->is_active)
		return 0;
	if (!round->is_done && now_ns() >= round->wake_ns) {
		look_at_harvested(round->roster);
		TRY(round->is_indivisible && !round->is_baseline
			    ? run_stopped(loop, step_round, round)
			    : round_step(round));
		if (round->is_done)
			plan_peek(loop);
	}
	*wake_ns = !round->is_done ? round->wake_ns : round->is_baseline ? 0 : round->due_ns;
	if (!round->is_done || now_ns() < *wake_ns)
		return 0;
	TRY(end_round(loop));
	*wake_ns = round_start_time(loop);
	return 0;
}

static int look_between(struct loop *loop)
{
	struct recording *recording = loop->recording;
	uint64_t start = now_ns();

	loop->looks.rate = LOOKS_SHARE * loop->budget->rate;
	meter_count_recorder(&recording->meter);
	/* While the output is blocked no snapshot takes away what looks would pile up. */
	if (collector_has_room(&recording->collector))
		TRY(look_between_harvests(&recording->roster,
					  FULL_LOOKS_SHARE * loop->budget->rate));
	round_charge_seen_bits(loop->round);
	TRY(sampling_follow(recording));
	if (recording->options->command)
		command_reap(&recording->result->command);
	show_progress(recording);
	budget_expire(&loop->looks, start, loop->round->interval_ns);
	budget_charge(&loop->looks, (double)meter_count_recorder(&recording->meter));
	loop->look_ns = MAX(start + loop->round->interval_ns, budget_ready_at(&loop->looks, 0));
	return 0;
}

static int advance(struct loop *loop, uint64_t *wake_ns)
{
	struct recording *recording = loop->recording;
	uint64_t saving_for = 2 * MAX(loop->round->wanted_ns, loop->paused_cost_ns);

	budget_expire(loop->budget, now_ns(),
		      MAX(loop->round->interval_ns,
			  (uint64_t)ratio((double)saving_for, loop->budget->rate)));
	if (now_ns() >= loop->peek_ns) {
		uint64_t start = now_ns();

		look_at_harvested(&recording->roster);
		recording->meter.harvest_ns += now_ns() - start;
		loop->peek_ns = NEVER;
	}
	TRY(advance_round(loop, wake_ns));
	if (now_ns() >= loop->begin_by_ns) {
		TRY(begin_trace(loop));
		TRY(sampling_follow(recording));
		advise_on_long_baseline(recording);
	}
	if (now_ns() >= loop->look_ns)
		TRY(look_between(loop));
	meter_check_prices(&recording->meter);
	if (loop->peek_ns != NEVER && loop->peek_ns + PEEK_INTERVAL_MIN > *wake_ns)
		loop->peek_ns = NEVER;
	*wake_ns = MIN(MIN(*wake_ns, loop->peek_ns), MIN(loop->look_ns, loop->begin_by_ns));
	return 0;
}

static int begin_baseline(struct loop *loop)
{
	struct recording *recording = loop->recording;
	const struct record_options *options = recording->options;
	uint64_t start = recording->meter.since_ns;

	/* Without a budget the baseline is short, and the trace waits for it. */
	loop->begin_by_ns = loop->budget->rate > 0 ? start + BASELINE_WAIT_MAX : NEVER;
	loop->round->deadline_ns =
		options->duration_ns ? start + BASELINE_WAIT_MAX + options->duration_ns : NEVER;
	plan_looks(loop, start + BASELINE_WAIT_MAX);
	meter_count_recorder(&recording->meter);
	TRY(round_begin_baseline(loop->round, MIN(loop->round->interval_ns, BASELINE_WAIT_MAX)));
	/* The last look costs as much as this first one, and cannot wait for the budget. */
	budget_charge(loop->budget, (double)meter_count_recorder(&recording->meter));
	return 0;
}

/* The last stretch counts if it is half an interval, or all that there is. It clears nothing. */
static int end_recording(struct loop *loop, bool can_look)
{
	struct recording *recording = loop->recording;
	struct round *round = loop->round;
	uint64_t start;

	if (!recording->origin_ns)
		TRY(begin_trace(loop));
	start = now_ns();
	if (can_look && recording->schedule.previous_ns != recording->origin_ns &&
	    !round->is_active && start - loop->watched_since_ns < round->interval_ns / 2)
		return 0;
	loop->pause_flag = 0;
	if (can_look) {
		TRY(roster_discover(&recording->roster));
		TRY(round->is_indivisible
			    ? run_stopped(loop, look_at_everything, &recording->roster)
			    : look_last(&recording->roster));
		recording->meter.harvest_ns += now_ns() - start;
	}
	/* No harvest was due at this very time, so this one is not late. */
	if (!round->was_held && round_start_time(loop) == NEVER)
		recording->schedule.due_ns = MAX(recording->schedule.due_ns, loop->end_ns);
	return take_snapshot(loop, start, true);
}

int run_recording(struct recording *recording)
{
	struct loop loop = { .recording = recording,
			     .round = &recording->round,
			     .budget = &recording->meter.budget,
			     .begin_by_ns = NEVER,
			     .end_ns = NEVER,
			     .peek_ns = NEVER };
	int awake;

	recording->roster.is_starting = !recording->options->command;
	TRY(awake = sampling_start(recording));
	if (recording->options->command) {
		TRY(begin_trace(&loop));
		loop.watched_since_ns = recording->origin_ns;
		plan_looks(&loop, recording->schedule.due_ns);
	} else {
		TRY(begin_baseline(&loop));
	}
	recording->roster.is_starting = false;
	/* Counts of events start from here. */
	TRY(counters_read(&recording->counters, &recording->roster, true,
			  &(struct pagetrail_counters){ 0 }));
	recording->counters.due_ns = 0;
	clearers_since_last(&recording->clearers, false);
	for (uint64_t wake; awake && now_ns() < loop.end_ns;) {
		TRY(advance(&loop, &wake));
		TRY(awake = wait_until(recording, MIN(wake, loop.end_ns)));
	}
	if (collector_has_failed(&recording->collector))
		return 0;
	return end_recording(&loop, awake || recording->was_signalled);
}

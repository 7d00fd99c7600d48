#include "capture/round.h"

#include "base/clock.h"

/* A round that costs the target less than this is not spread. */
#define SPREAD_FROM_NS (2 * SLICE_COST_NS)
/* Otherwise it is spread until it takes this share of the target's time, or fills its interval. */
#define SPREAD_SHARE 0.01
#define BASELINE_SPREAD_SHARE 0.1
/* Slices that are due this close together run as one. */
#define DUE_SLACK MILLISECOND
/*
 * Each step has a cost of its own, so they come at most this often, or this often in an interval.
 */
#define STEP_PERIOD_MIN (8 * MILLISECOND)
#define STEPS_MIN 8
/* Under a budget, what one slice may cost the target and the recorder together. */
#define ALLOWANCE (2 * MILLISECOND)
#define STEP_TIME_MAX (10 * MILLISECOND)
#define PROBE_PERIOD (20 * MILLISECOND)

static bool has_budget(const struct round *round)
{
	return round->meter->budget.rate > 0;
}

static double planned_cost(const struct round *round)
{
	double cost = 0;

	vec_for_each(target, &round->target_set->targets)
		cost += plan_cost(&(*target)->plan);
	return cost;
}

static uint64_t spread_over(double cost_ns, double share, uint64_t most_ns)
{
	return cost_ns < SPREAD_FROM_NS ? 0 : (uint64_t)MIN(cost_ns / share, (double)most_ns);
}

/* The first slice's pages are watched for an interval, less what the span has grown by. */
uint64_t round_span(const struct round *round)
{
	uint64_t last_span = round->last_slice_ns - round->first_slice_ns;

	if (round->is_indivisible ||
	    (!has_budget(round) && planned_cost(round) > SPREAD_UP_TO * (double)round->interval_ns))
		return 0;
	return spread_over(planned_cost(round), SPREAD_SHARE,
			   MIN(round->interval_ns, last_span + round->interval_ns / 2));
}

void round_begin(struct round *round, uint64_t due_ns, uint64_t span_ns)
{
	double start = (double)(due_ns - span_ns),
	       pace = ratio((double)span_ns, planned_cost(round));

	vec_for_each(each, &round->target_set->targets) {
		struct target *target = *each;

		target->is_in_round = !target->is_ignored;
		target->next_plan.n = 0;
		start = plan_set_times(&target->plan, start, pace);
	}
	round->is_active = round->target_set->is_mid_round = true;
	round->is_done = round->is_baseline = false;
	*round->latest_number += round->number == *round->latest_number;
	round->number = *round->latest_number;
	round->due_ns = due_ns;
	round->wake_ns = round->wanted_ns = round->first_slice_ns = round->last_slice_ns = 0;
	round->mean_slice_ns = round->cost_ns = 0;
}

/* eBPF clears all file pages with the first slice, wherever they are. */
static int add_to_plan(struct slice_plan *plan, const struct target *target,
		       const struct pageset *pages, bool took_files, double cost_ns)
{
	struct pageset kinds[REGION_KINDS] = { 0 };
	double each = ratio(cost_ns, (double)pageset_count(pages));
	int error;

	if (!took_files)
		return plan_add_pages(plan, pages, cost_ns);
	error = maps_classify(&target->maps, pages, kinds);
	cost_ns -= each * (double)pageset_count(&kinds[REGION_ANONYMOUS]);
	if (!error)
		error = plan_add_whole(plan, cost_ns);
	if (!error)
		error = plan_add_pages(plan, &kinds[REGION_ANONYMOUS],
				       each * (double)pageset_count(&kinds[REGION_ANONYMOUS]));
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(kinds[i].v);
	return error;
}

/*
 * Without a budget to pace it, a baseline is planned as if every set bit will be
 * set again. If the probe says that hardly any will, slices would cost more than
 * they spread.
 */
static int plan_baseline(void *context, struct target *target)
{
	struct round *round = context;
	const struct reading *stale = &round->target_set->reading;
	const struct backend *backend = target->backend;
	bool by_range = target->sample.space && !backend->clears_any_page;
	double bit_ns = backend->prices.bit + (by_range ? backend->prices.interrupt : 0);

	TRY(target_set_mark_stale(round->target_set, target));
	if (has_budget(round) ||
	    probe_share_below(&target->probe, PAGES_END) * bit_ns < backend->prices.entry / 4)
		return 0;
	return add_to_plan(&target->plan, target, &stale->accessed, !backend->clears_any_page,
			   bit_ns * (double)count_bits(&stale->accessed, &stale->huge));
}

int round_begin_baseline(struct round *round, uint64_t span_ns)
{
	vec_for_each(target, &round->target_set->targets)
		TRY(target_set_visit(round->target_set, *target, true, plan_baseline, round));
	span_ns = spread_over(planned_cost(round), BASELINE_SPREAD_SHARE, span_ns);
	round_begin(round, now_ns() + span_ns, span_ns);
	round->is_baseline = true;
	return 0;
}

/* Bits are charged for as they are cleared, by the share of them that will be set again. */
static void charge_for_bits(struct round *round, struct target *target)
{
	struct observation *observation = target->observation;
	double share =
		round->is_baseline ? probe_share_below(&target->probe, observation->cursor) : 1;
	double files = (double)observation->cleared_file_bits;
	double owed = round->meter->prices->bit *
		      (files + share * ((double)observation->cleared_bits - files));

	if (owed > observation->charged_ns) {
		budget_charge(&round->meter->budget, owed - observation->charged_ns);
		observation->charged_ns = owed;
	}
}

static void follow_probes(struct round *round)
{
	if (!round->is_baseline || !round->probe.one_in || now_ns() < round->probe_due_ns)
		return;
	probe_look(round->target_set, &round->probe);
	vec_for_each(target, &round->target_set->targets)
		if ((*target)->backend)
			charge_for_bits(round, *target);
	round->probe_due_ns = now_ns() + PROBE_PERIOD;
}

static void prepare_slice(struct round *round, const struct target *target, uint64_t end)
{
	struct slice *slice = &round->slice;
	uint64_t cursor = target->observation->cursor;
	bool is_paused = round->is_indivisible && !round->is_baseline;
	bool is_paced = has_budget(round) && !is_paused;

	slice_reset(slice);
	slice->is_paused = is_paused;
	slice->round = *round->latest_number;
	slice->scope = target_scope(target);
	slice->scope.first = cursor;
	slice->scope.end = end;
	slice->allowance_ns = is_paced ? ALLOWANCE : UNLIMITED;
	slice->credit_ns = is_paced ? budget_credit(&round->meter->budget, now_ns()) : UNLIMITED;
	slice->avoids_whole = target->observation->gave_up_whole;
	slice->hot_share = 1;
	if (round->is_baseline)
		slice->hot_share = cursor ? probe_share_near(&target->probe, cursor)
					  : probe_share_below(&target->probe, PAGES_END);
}

static void time_slice(struct round *round, uint64_t start_ns, double cost_ns)
{
	if (!round->first_slice_ns)
		round->first_slice_ns = start_ns;
	round->last_slice_ns = start_ns;
	round->cost_ns += cost_ns + 1;
	round->mean_slice_ns +=
		((double)start_ns - round->mean_slice_ns) * (cost_ns + 1) / round->cost_ns;
	round->peek_delay_ns = (uint64_t)(2 * cost_ns);
}

static int note_slice(struct round *round, struct target *target, uint64_t start_ns)
{
	struct slice *slice = &round->slice;
	double cost = meter_count_slice(round->meter, target, slice) +
		      (double)slice->effort.bits * slice->hot_share * round->meter->prices->bit;

	time_slice(round, start_ns, cost);
	TRY(add_to_plan(&target->next_plan, target, &slice->found.accessed, slice->took_files,
			cost));
	if (target->backend->type->wants_peek)
		TRY(pageset_update(&target->to_peek, SET_UNION, &slice->found.accessed));
	TRY(observation_add_slice(target->observation, &target->maps, slice));
	charge_for_bits(round, target);
	if (slice->next < PAGES_END)
		return 0;
	target->is_in_round = false;
	/* What a baseline cleared says little of where the pages in use are. */
	if (round->is_baseline || target->has_baseline_plan)
		target->plan.n = 0;
	target->has_baseline_plan = round->is_baseline;
	TRY(plan_follow(&target->plan, &target->next_plan));
	if (slice->prefers_whole)
		plan_join(&target->plan);
	return 0;
}

/* After an exec the target has a new observation and no plan, so its slice is worked out here. */
static int run_slice(void *context, struct target *target)
{
	struct round *round = context;
	struct slice *slice = &round->slice;
	uint64_t start = now_ns(), unused;
	uint64_t end = plan_due_end(&target->plan, target->observation->cursor, start + DUE_SLACK,
				    &unused);

	prepare_slice(round, target, end);
	TRY(target->backend->type->harvest(target->backend, target, slice));
	round->wanted_ns = slice->wanted_ns;
	round->wanted_by = target->pid;
	if (!slice->wanted_ns)
		return note_slice(round, target, start);
	if (round->is_baseline &&
	    budget_ready_at(&round->meter->budget, slice->wanted_ns) > round->deadline_ns) {
		target->observation->gave_up_whole = true;
		round->wanted_ns = 0;
	}
	return 0;
}

/* Returns whether the target's next slice can run now, and if not, sets the time to wake. */
static bool is_ready(struct round *round, const struct target *target)
{
	const struct budget *budget = &round->meter->budget;
	uint64_t cursor = target->observation ? target->observation->cursor : 0, now = now_ns();

	if (round->is_indivisible && !round->is_baseline)
		return true;
	/* With no plan, it has its turn as soon as those before it are done. */
	if (target->plan.n &&
	    plan_due_end(&target->plan, cursor, now + DUE_SLACK, &round->wake_ns) <= cursor) {
		uint64_t rested =
			round->last_slice_ns + MIN(STEP_PERIOD_MIN, round->interval_ns / STEPS_MIN);

		round->wake_ns = MIN(MAX(round->wake_ns, rested), round->due_ns);
		return false;
	}
	if (budget_ready_at(budget, round->wanted_ns) <= now)
		return true;
	/* A little more than is wanted saves asking twice, as asking has its own cost. */
	round->wake_ns = budget_ready_at(budget, round->wanted_ns + round->wanted_ns / 8);
	round->was_held = true;
	return false;
}

static int step_target(struct round *round, struct target *target, uint64_t leave_ns)
{
	while (target->is_in_round) {
		bool is_first = !target->observation || !target->observation->cursor;

		if (!is_ready(round, target))
			return 0;
		if (now_ns() > leave_ns) {
			round->wake_ns = 0;
			return 0;
		}
		TRY(target_set_visit(round->target_set, target, is_first, run_slice, round));
		/*
		 * Were our own waking charged before the slice, it could use up all that is earned.
		 */
		meter_count_recorder(round->meter);
		if (!target->backend) {
			target->is_in_round = false;
			round->wanted_ns = 0;
		}
	}
	return 0;
}

int round_step(struct round *round)
{
	uint64_t start = now_ns();
	uint64_t leave_ns = round->is_indivisible ? UINT64_MAX : start + STEP_TIME_MAX;
	int error = 0;

	follow_probes(round);
	round->is_done = true;
	for (size_t i = 0; !error && round->is_done && i < round->target_set->targets.n; i++) {
		error = step_target(round, round->target_set->targets.v[i], leave_ns);
		round->is_done = !round->target_set->targets.v[i]->is_in_round;
	}
	round->meter->harvest_ns += round->is_baseline ? 0 : now_ns() - start;
	return error;
}

/* A baseline is paid for by a forecast, which a target that wakes up later proves too low. */
void round_charge_seen_bits(struct round *round)
{
	vec_for_each(each, &round->target_set->observations) {
		struct observation *observation = *each;
		double owed = observation_resets(observation) * round->meter->prices->bit;

		if (!observation->is_baseline && owed > observation->charged_before_ns) {
			budget_charge(&round->meter->budget, owed - observation->charged_before_ns);
			observation->charged_before_ns = owed;
		}
	}
}

bool round_forget_exited(struct round *round)
{
	if (!round->wanted_ns)
		return false;
	vec_for_each(target, &round->target_set->targets)
		if ((*target)->pid == round->wanted_by)
			return false;
	round->wanted_ns = round->wake_ns = 0;
	return true;
}

bool round_is_spread(const struct round *round)
{
	return !round->is_indivisible &&
	       round->last_slice_ns - round->first_slice_ns > round->interval_ns / 16;
}

void round_free(struct round *round)
{
	slice_free(&round->slice);
}

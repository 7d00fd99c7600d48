/*
 * Many recordings under one budget. Whenever it has credit, the turn to harvest goes to the one
 * that has cost least so far, among those that want it. So each gets an equal share, and what the
 * small ones leave goes to the large ones. One whose next harvest is dear and cannot be divided
 * uses its turns to pay for that in advance, since a debt would hold up all of the others.
 */
#include "base/clock.h"
#include "capture/services.h"
#include "store/cgroup_directory.h"

/* Credit lapses after this long. */
#define CREDIT_AGE (2 * SECOND)
/* Each waking has a cost of its own, so credit is left to gather for at least this long. */
#define SLEEP_MIN (100 * MILLISECOND)
/*
 * One whose interval is shorter than a sleep would get a single turn at each waking, and the others
 * all the rest. So it keeps a claim to its share of this much time, and may borrow that.
 */
#define CLAIM_TIME (3 * SLEEP_MIN)

/* One payment in advance holds the others up for this part of an interval, or for SLEEP_MIN. */
#define PAYMENT_ONE_IN 16

struct turns {
	struct services *services;
	struct budget *budget;
	double level_ns; /* the most that any had cost when it got a turn */
};

static double payment_ns(const struct turns *turns)
{
	uint64_t interval_ns = turns->services->recorder->options->backend.interval_ns;

	return turns->budget->rate * (double)MAX(interval_ns / PAYMENT_ONE_IN, SLEEP_MIN);
}

static bool is_running(const struct service *service)
{
	return service->recording && !service->is_ending;
}

static bool has_to_save(const struct turns *turns, const struct service *service)
{
	return is_running(service) &&
	       (double)service->recording->round.wanted_ns > service->saved_ns + payment_ns(turns);
}

static bool wants_turn(const struct turns *turns, const struct service *service)
{
	return is_running(service)
		       ? service->recording->wants_turn_since_ns || has_to_save(turns, service)
		       : service->wants_to_start;
}

static double spent_ns(const struct service *service)
{
	return service->forgone_ns + service->saved_ns +
	       (is_running(service) ? service->recording->meter.budget.spent_ns : 0);
}

/* One that is new, or has wanted nothing for a time, forgoes what it is behind, but for a claim. */
static struct service *choose_next(struct turns *turns)
{
	double share = ratio(turns->budget->rate, (double)turns->services->active);
	double floor_ns = turns->level_ns - share * CLAIM_TIME;
	struct service *next = NULL;

	vec_for_each(each, &turns->services->all) {
		struct service *service = *each;

		if (!wants_turn(turns, service))
			continue;
		service->forgone_ns += MAX(floor_ns - spent_ns(service), 0);
		if (!next || spent_ns(service) < spent_ns(next))
			next = service;
	}
	return next;
}

static uint64_t turn_ready_at(const struct turns *turns, const struct service *service)
{
	return subtract_or_zero(budget_ready_at(turns->budget, 0),
				spent_ns(service) < turns->level_ns ? CLAIM_TIME : 0);
}

static void advance(struct turns *turns, struct service *service, bool has_turn)
{
	struct recording *recording = service->recording;
	int error;

	recording->has_turn = has_turn;
	error = recording_advance(recording);
	recording->has_turn = false;
	/* One that could not use its turn asks again when it can. */
	if (has_turn)
		recording->wants_turn_since_ns = 0;
	if (error < 0)
		service_fail(turns->services, service);
}

static void give_turn(struct turns *turns, struct service *service)
{
	turns->level_ns = MAX(turns->level_ns, spent_ns(service));
	if (has_to_save(turns, service)) {
		service->saved_ns += payment_ns(turns);
		budget_charge(turns->budget, payment_ns(turns));
		return;
	}
	if (is_running(service))
		advance(turns, service, true);
	else if (service_start(turns->services, service) < 0)
		service_fail(turns->services, service);
	if (is_running(service))
		meter_count_recorder(&service->recording->meter);
	/* The harvest has now been charged at its real cost. */
	if (!is_running(service) || !service->recording->round.wanted_ns) {
		budget_charge(turns->budget, -service->saved_ns);
		service->saved_ns = 0;
	}
}

/*
 * What no one recording caused is counted to all of them alike, but charged to the shared budget
 * alone. One that wakes when its own debt is paid would else always find a new one, for the waking.
 */
static void share_out_own_cost(struct turns *turns)
{
	struct recorder *recorder = turns->services->recorder;
	uint64_t cost_ns = process_meter_take(&recorder->meter);
	size_t running = 0;

	vec_for_each(service, &turns->services->all)
		running += is_running(*service);
	vec_for_each(service, &turns->services->all)
		if (is_running(*service))
			(*service)->recording->meter.recorder_ns += cost_ns / MAX(running, 1);
	budget_charge(turns->budget, (double)cost_ns);
}

/* Does all that is due and can be paid for, but gives at most one turn. Returns when to go on. */
static uint64_t step(struct turns *turns)
{
	uint64_t now = now_ns(), wake = turns->services->search_due_ns;
	struct service *next;

	budget_expire(turns->budget, now, CREDIT_AGE);
	process_meter_check_prices(&turns->services->recorder->meter, turns->budget->rate);
	share_out_own_cost(turns);
	vec_for_each(service, &turns->services->all)
		if (is_running(*service) && (*service)->recording->wake_ns <= now)
			advance(turns, *service, false);
	next = choose_next(turns);
	if (next && turn_ready_at(turns, next) <= now) {
		give_turn(turns, next);
		return 0;
	}
	vec_for_each(service, &turns->services->all)
		if (is_running(*service))
			wake = MIN(wake, (*service)->recording->wake_ns);
	return next ? MIN(wake, MAX(turn_ready_at(turns, next), now + SLEEP_MIN)) : wake;
}

static int run(struct services *services)
{
	struct recorder *recorder = services->recorder;
	const struct record_options *options = recorder->options;
	struct turns turns = { services, &recorder->meter.budget };
	uint64_t end_ns = options->duration_ns ? now_ns() + options->duration_ns : NEVER;

	TRY(services_search(services));
	if (!services->active)
		notice("no cgroup with a process in it matches %s yet", options->each_cgroup);
	if (options->on_start)
		options->on_start(recorder->backend->type->name, services->active, 1);
	while (!recorder->was_signalled && now_ns() < end_ns) {
		uint64_t wake;

		if (now_ns() >= services->search_due_ns)
			TRY(services_search(services));
		if (recorder->has_news)
			services_follow_stores(services);
		recorder->has_news = false;
		wake = step(&turns);
		TRY(wait_for_events(recorder, MIN(wake, end_ns)));
	}
	return 0;
}

int record_each_cgroup(struct recorder *recorder, struct services *services)
{
	const struct record_options *options = recorder->options;
	int error;

	*services = (struct services){ recorder };
	TRY(cgroup_pattern_resolve(options->each_cgroup, &services->pattern));
	TRY(recorder_open_backend(recorder));
	if (options->output.path)
		TRY(cgroup_directory_make_root(options->output.path));
	recorder->collector.retention =
		(struct retention){ options->output.path, options->output.retain_bytes,
				    options->output.retain_ns };
	TRY(recorder_start_threads(recorder));
	process_meter_share_budget(&recorder->meter, options->max_overhead);
	error = run(services);
	/* With nothing to write, a last look would only cost. */
	vec_for_each(service, &services->all)
		if (options->output.path && is_running(*service) &&
		    recording_end((*service)->recording, true) < 0)
			notice("%s: %s", (*service)->name, last_error());
	return error;
}

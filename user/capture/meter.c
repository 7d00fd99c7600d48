#include "capture/meter.h"

#include "base/clock.h"

#include <math.h>

/* The last slice is paid for after it has run, so a little of the limit is held back. */
#define LIMIT_USED 0.95
#define SIGNIFICANT_BITS 5
/* Trials of the price take this part of the budget, and never more than this part of the time. */
#define TRIALS_OF_BUDGET 0.02
#define TRIALS_OF_TIME 0.001
#define TRIAL_PERIOD_MIN (250 * MILLISECOND)

void process_meter_start(struct process_meter *process, struct prices *prices)
{
	process->prices = prices;
	process_meter_take(process);
}

void process_meter_share_budget(struct process_meter *process, double limit)
{
	process->budget = (struct budget){ limit * LIMIT_USED, now_ns() };
}

void process_meter_check_prices(struct process_meter *process, double rate)
{
	double share = rate > 0 ? MIN(rate * TRIALS_OF_BUDGET, TRIALS_OF_TIME) : TRIALS_OF_TIME;
	uint64_t start = now_ns(), cpu;

	if (start < process->trial_due_ns)
		return;
	cpu = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	prices_retry_bit(process->prices, &process->trials);
	cpu = clock_ns(CLOCK_THREAD_CPUTIME_ID) - cpu;
	process->trial_due_ns = start + MAX((uint64_t)((double)cpu / share), TRIAL_PERIOD_MIN);
}

uint64_t process_meter_take(struct process_meter *process)
{
	uint64_t used = subtract_or_zero(clock_ns(CLOCK_PROCESS_CPUTIME_ID), process->cpu_ns);

	process->cpu_ns += used;
	return used;
}

void process_meter_free(struct process_meter *process)
{
	bit_trials_free(&process->trials);
}

void meter_start(struct meter *meter, struct process_meter *process, double limit)
{
	*meter = (struct meter){ .process = process,
				 .prices = process->prices,
				 .since_ns = now_ns() };
	meter_set_limit(meter, limit);
}

void meter_set_limit(struct meter *meter, double limit)
{
	meter->budget = (struct budget){ .rate = limit * LIMIT_USED,
					 .paid_until_ns = now_ns(),
					 .shared = &meter->process->budget };
}

uint64_t meter_count_recorder(struct meter *meter)
{
	uint64_t used = process_meter_take(meter->process);

	meter_count_helper(meter, used);
	return used;
}

void meter_count_helper(struct meter *meter, uint64_t cpu_ns)
{
	meter->recorder_ns += cpu_ns;
	budget_charge(&meter->budget, (double)cpu_ns);
}

void meter_count_target(struct meter *meter, double lost_ns)
{
	meter->target_ns += lost_ns;
	budget_charge(&meter->budget, lost_ns);
}

/*
 * Only the CPUs that are running the target get an interrupt. A thread waits for
 * the lock from its first page fault on, which is taken to come at a random time.
 */
double meter_count_slice(struct meter *meter, const struct target *target,
			 const struct slice *slice)
{
	const struct activity *activity = &target->activity;
	const struct effort *effort = &slice->effort;
	double faults = activity->faults_per_ns * (double)effort->lock_ns;
	double waiting_share = faults > 0 ? 1 + expm1(-faults) / faults : 0;
	double cost = activity->busy_cpus * ((double)effort->interrupts * meter->prices->interrupt +
					     (double)effort->flushes * meter->prices->flush +
					     (double)effort->lock_ns * waiting_share);

	meter->longest_stall_ns = MAX(meter->longest_stall_ns, slice->stall_ns);
	meter_count_target(meter, cost);
	return cost;
}

void meter_settle_bits(struct meter *meter, double bits, double charged_ns)
{
	meter_count_target(meter, bits * meter->prices->bit);
	budget_charge(&meter->budget, -charged_ns);
}

void meter_count_target_cpu(struct meter *meter, struct target *target)
{
	meter->target_cpu_ns +=
		subtract_or_zero(target->stat.cpu_ns, target->activity.counted_cpu_ns);
	target->activity.counted_cpu_ns = target->stat.cpu_ns;
}

/* The low bits of an estimate are noise, which would take up most of a quiet trace. */
static uint64_t round_estimate(uint64_t ns)
{
	uint64_t us = (ns + MICROSECOND / 2) / MICROSECOND, step = 1;

	while (us / step >> SIGNIFICANT_BITS)
		step *= 2;
	return (us + step / 2) / step * step * MICROSECOND;
}

void meter_read(struct meter *meter, uint64_t taken_ns, struct pagetrail_snapshot *snapshot)
{
	meter_count_recorder(meter);
	snapshot->cost_ns = meter->harvest_ns;
	snapshot->cost = (struct pagetrail_cost){
		.period_ns = MAX(subtract_or_zero(taken_ns, meter->since_ns), MICROSECOND),
		.target_ns = round_estimate((uint64_t)meter->target_ns),
		.recorder_ns = round_estimate(meter->recorder_ns),
		.target_cpu_ns = meter->target_cpu_ns,
	};
	meter->since_ns = taken_ns;
	meter->target_ns = 0;
	meter->recorder_ns = meter->target_cpu_ns = meter->harvest_ns = 0;
}

/* Counts what recording costs, for the next snapshot and against the budget. */
#ifndef CAPTURE_METER_H
#define CAPTURE_METER_H

#include "capture/budget.h"
#include "capture/target.h"

/* What the meters of all of a recorder's recordings share. */
struct process_meter {
	struct prices *prices;
	struct bit_trials trials;
	uint64_t trial_due_ns;
	uint64_t cpu_ns;      /* of all our threads, as far as it has been counted */
	struct budget budget; /* of all recordings together, if there are several */
};

struct meter {
	struct budget budget;
	struct process_meter *process;
	const struct prices *prices;
	/* Since the last snapshot. */
	uint64_t since_ns;
	double target_ns;
	uint64_t recorder_ns, target_cpu_ns;
	uint64_t harvest_ns; /* elapsed in reading and clearing */

	uint64_t longest_stall_ns;
};

/* What this process has used so far is not counted. */
void process_meter_start(struct process_meter *process, struct prices *prices);
/* `limit` is in CPUs, here and below; 0 for none. */
void process_meter_share_budget(struct process_meter *process, double limit);
/* Measures the price of a bit again, if that is due under a budget of that rate. */
void process_meter_check_prices(struct process_meter *process, double rate);
/* The CPU time that all our threads have used since the last call. */
uint64_t process_meter_take(struct process_meter *process);
void process_meter_free(struct process_meter *process);

void meter_start(struct meter *meter, struct process_meter *process, double limit);
void meter_set_limit(struct meter *meter, double limit);
/* Counts the CPU time that no meter has counted yet, and returns it. */
uint64_t meter_count_recorder(struct meter *meter);
/* Counts CPU time that was used on our behalf. */
void meter_count_helper(struct meter *meter, uint64_t cpu_ns);
void meter_count_target(struct meter *meter, double lost_ns);
/* Counts the interrupts and the waits for a lock, and returns their cost. The bits come later. */
double meter_count_slice(struct meter *meter, const struct target *target,
			 const struct slice *slice);
/*
 * Counts the bits that were set again, for which `charged_ns` was charged when they were cleared.
 */
void meter_settle_bits(struct meter *meter, double bits, double charged_ns);
void meter_count_target_cpu(struct meter *meter, struct target *target);
/* Moves the counts into a snapshot of `taken_ns`. */
void meter_read(struct meter *meter, uint64_t taken_ns, struct pagetrail_snapshot *snapshot);

#endif

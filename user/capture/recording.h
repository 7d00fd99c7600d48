/* The state of a recording, shared by the files that run it. Others use recorder.h. */
#ifndef CAPTURE_RECORDING_H
#define CAPTURE_RECORDING_H

#include "capture/clearers.h"
#include "capture/counters.h"
#include "capture/pause.h"
#include "capture/recorder.h"
#include "capture/round.h"
#include "capture/sampler.h"
#include "capture/schedule.h"
#include "capture/watchdog.h"

#include <poll.h>

/* Times are on the monotonic clock, but for `base_ns`. */
struct recording {
	const struct record_options *options;
	struct record_result *result;
	struct roster roster;
	char *cgroup;
	struct collector collector;
	struct schedule schedule;
	struct meter meter;
	struct round round;
	struct counter_reader counters;
	struct clearer_watch clearers;
	struct pauser pauser;
	struct watchdog watchdog;

	int signal_fd;
	sigset_t original_mask;
	VEC(struct pollfd) watched;
	bool was_signalled;

	/* The trace. */
	uint64_t opened_ns; /* when its outputs were opened */
	uint64_t origin_ns; /* when its time was `base_ns`; 0 until it has begun */
	uint64_t base_ns, tick, snapshot;
	uint32_t next_flags;

	/* The sample. */
	double max_overhead; /* the limit in force, in CPUs; 0 for none */
	struct sampler sampler;
	struct demand demand;
	bool can_sample, sample_may_thin, told_of_whole_clears;
};

/* wait.c. Signals are caught from here on, and end the waits below. */
int catch_signals(struct recording *recording);
/* Returns 1 at `deadline_ns`, or 0 as soon as the recording should end. */
int wait_until(struct recording *recording, uint64_t deadline_ns);
/* From here a further signal kills us, which is the way out of a pipe that nobody reads. */
void release_signals(struct recording *recording);

/* outputs.c. Checks and reserves the outputs, but shows nothing yet. */
int outputs_open(struct recording *recording);
/* Writes their headers, and makes this moment the start of the trace. */
int outputs_begin(struct recording *recording);

/* sampling.c. Probes the targets if need be, and settles the sample. Returns as wait_until(). */
int sampling_start(struct recording *recording);
/* Updates the demand from what has been seen, and thins an automatic sample that has outgrown it.
 */
int sampling_follow(struct recording *recording);

/* advice.c. Each says what to try, if there is cause. */
void advise_on_long_baseline(const struct recording *recording);
void advise_on_sparse_recording(const struct recording *recording,
				const struct trace_totals *totals);
void advise_on_slowdown(const struct recording *recording, const struct pagetrail_cost *cost);
void advise_on_small_sample(uint64_t one_in, double resident);

/* loop.c. Clears the targets' bits, then takes snapshots until the recording ends. */
int run_recording(struct recording *recording);

#endif

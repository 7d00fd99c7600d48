/*
 * The state of a recorder and of its recordings, for the files that run them. Others use
 * recorder.h.
 */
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

#define NEVER UINT64_MAX

/* What all of the recordings of this process share. Only --each-cgroup has more than one. */
struct recorder {
	const struct record_options *options;
	struct record_result *result;
	struct backend *backend;
	struct collector collector;
	struct process_meter meter;
	struct clearer_watch clearers;
	struct watchdog watchdog;
	uint64_t round_number;
	VEC(struct recording *) recordings;
	uint64_t next_id;

	int signal_fd;
	int exits_fd; /* an epoll set of every target's pidfd, with its recording's id */
	sigset_t original_mask;
	bool was_signalled;
	bool has_news; /* of a store that has failed or is finished */
};

/* When each step of a recording is due. Times are on the monotonic clock. */
struct timing {
	uint64_t start_ns; /* when its probe has been watched for long enough; NEVER after that */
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

/* One set of targets, and its trace. Times are on the monotonic clock, but for `base_ns`. */
struct recording {
	struct recorder *recorder;
	const struct record_options *options;
	uint64_t id;
	char *cgroup;	  /* its directory, if it follows one */
	const char *name; /* of the cgroup, if it is one of many */
	struct archive_options output;
	struct target_set target_set;
	struct store store;
	struct schedule schedule;
	struct meter meter;
	struct round round;
	struct timing timing;
	struct counter_reader counters;
	uint64_t reclaims_seen;
	struct pauser pauser;
	uint64_t wake_ns; /* when it next has something to do */

	/*
	 * Recordings that share a budget take turns to harvest. One that is alone always has the
	 * turn.
	 */
	bool has_turn;
	uint64_t wants_turn_since_ns; /* 0 if it does not */
	double fair_share;	      /* of the budget, from 0 to 1 */

	/* The trace. */
	uint64_t opened_ns; /* when its outputs were opened */
	uint64_t origin_ns; /* when its time was `base_ns`; 0 until it has begun */
	uint64_t base_ns, tick, snapshot;
	uint32_t next_flags;

	/* The sample. */
	double max_overhead; /* the limit in force, in CPUs; 0 for none */
	struct sampler sampler;
	struct demand demand;
	bool can_sample, sample_may_thin, chooses_first_sample, told_of_whole_clears;
};

/*
 * recording.c. Lists a new recording, which has no targets yet and is to write to options->output.
 */
int recording_new(struct recorder *recorder, struct recording **recording);
/* Once the backend is open: opens its outputs, and starts to count its cost. */
int recording_open(struct recording *recording);
/* Its store must have been removed from the collector, unless that has stopped. */
void recording_free(struct recording *recording);

/* recorder.c. */
int recorder_open_backend(struct recorder *recorder);
int recorder_start_threads(struct recorder *recorder);
void record_result_add(struct record_result *result, const struct progress *progress);

/* wait.c. Signals are caught from here on, and end the waits below. */
int catch_signals(struct recorder *recorder);
/* Returns at `deadline_ns`, or as soon as a signal, an exit or news from the collector has come. */
int wait_for_events(struct recorder *recorder, uint64_t deadline_ns);
/* From here a further signal kills us, which is the way out of a pipe that nobody reads. */
void release_signals(struct recorder *recorder);

/* outputs.c. Checks and reserves the outputs, but shows nothing yet. */
int outputs_open(struct recording *recording);
/* Writes their headers, and makes this moment the start of the trace. */
int outputs_begin(struct recording *recording);

/* sampling.c. Probes the targets if need be, and says for how long to watch the probe. */
int sampling_start(struct recording *recording, uint64_t *watch_ns);
/* After that time, if it was not 0: settles the first sample. */
void sampling_settle(struct recording *recording);
/*
 * Updates the demand from what has been seen, and thins an automatic sample that has outgrown it.
 */
int sampling_follow(struct recording *recording);

/* advice.c. Each says what to try, if there is cause. */
void advise_on_long_baseline(const struct recording *recording);
void advise_on_sparse_recording(const struct recording *recording,
				const struct trace_totals *totals);
void advise_on_slowdown(const struct recording *recording, const struct pagetrail_cost *cost);
void advise_on_small_sample(uint64_t one_in, double resident);

/* timing.c. A recording is started, advanced at each of its wake_ns, and ended. */
int recording_start(struct recording *recording);
int recording_advance(struct recording *recording);
/* Takes the last snapshot, from a last look at the targets if `can_look`. */
int recording_end(struct recording *recording, bool can_look);

/* snapshot.c. Ends the round with a snapshot of `taken_ns`, and hands that to the collector. */
int take_snapshot(struct recording *recording, uint64_t taken_ns, bool is_last);
void show_progress(struct recording *recording);

#endif

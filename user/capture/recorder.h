/* A recording from start to end. */
#ifndef CAPTURE_RECORDER_H
#define CAPTURE_RECORDER_H

#include "capture/backend.h"
#include "capture/launch.h"
#include "store/collector.h"

#define SAMPLE_AUTO UINT64_MAX
/* The limit on overhead, in CPUs, where one is needed and none is given. */
#define DEFAULT_MAX_OVERHEAD 0.05

/*
 * Gets a recording as it is made, on the recorder's thread. `name` is NULL but for --each-cgroup.
 */
struct record_watcher {
	void *context;
	/* Signals are being caught, and the backend works. */
	int (*on_ready)(void *context);
	/* A cgroup is to be recorded, or no longer is. */
	void (*on_change)(void *context, const char *name, bool is_there);
	int (*on_snapshot)(void *context, const char *name, const struct taken_snapshot *taken,
			   const struct usage *usage);
};

struct record_options {
	struct u64s pids;
	char *const *command;
	const char *cgroup;
	const char *service;	 /* of systemd */
	const char *each_cgroup; /* a pattern */
	bool no_children, pause;
	bool terminate; /* send the command SIGTERM if it outlives the recording */
	uint64_t duration_ns;
	uint64_t pause_limit_ns; /* 0 for the default */
	double max_overhead; /* in CPUs, for the target and the recorder together; 0 for no limit */
	uint64_t sample;     /* N or SAMPLE_AUTO; 0 or 1 for every page */
	enum order order;
	uint64_t seed;
	struct backend_options backend;
	struct archive_options output; /* with no path, nothing is written */
	const char *full_path, *metrics_path;
	/* Must end the process, in which the recording is stuck. The trace has been finished. */
	void (*on_stuck)(void);
	/* Optional. With --each-cgroup, the first is given the number of cgroups. */
	void (*on_start)(const char *backend, size_t processes, uint64_t sample);
	void (*on_progress)(const struct progress *progress, uint64_t elapsed_ns);
	const struct record_watcher *watcher;
};

struct record_result {
	struct progress progress; /* of several recordings, only snapshots, bytes, costs and SAD */
	uint64_t recordings, failures;
	uint64_t longest_stall_ns;
	char advice[ERROR_MAX]; /* if the budget left too few snapshots, what to try */
	struct command command;
};

/*
 * Records until the duration is up, the targets are gone, writing fails, or
 * SIGINT, SIGTERM or SIGHUP arrives. Call it before starting any thread.
 */
int record(const struct record_options *options, struct record_result *result);

#endif

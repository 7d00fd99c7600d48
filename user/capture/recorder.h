/* A recording from start to end. */
#ifndef CAPTURE_RECORDER_H
#define CAPTURE_RECORDER_H

#include "capture/backend.h"
#include "capture/launch.h"
#include "store/collector.h"

struct record_options {
	struct u64s pids;
	char *const *command;
	const char *cgroup;
	bool no_children, pause;
	bool terminate; /* send the command SIGTERM if it outlives the recording */
	uint64_t duration_ns;
	double max_overhead;
	enum order order;
	uint64_t seed;
	struct backend_options backend;
	struct archive_options output;
	const char *full_path, *metrics_path;
	/* Optional. */
	void (*on_start)(const char *backend, size_t processes);
	void (*on_progress)(const struct progress *progress);
};

struct record_result {
	struct progress progress;
	uint64_t longest_stall_ns;
	struct command command;
};

/*
 * Records until the duration is up, the targets are gone, writing fails, or
 * SIGINT, SIGTERM or SIGHUP arrives. Call it before starting any thread.
 */
int record(const struct record_options *options, struct record_result *result);

#endif

/* The helper process that stops the targets, and what it and the recorder say to each other. */
#ifndef CAPTURE_STOPPER_H
#define CAPTURE_STOPPER_H

#include "base/base.h"

/*
 * For each pause the recorder sends a count of processes, and then these. The helper answers with
 * one byte, which is 1 if all have stopped. If so, it waits for a byte before it lets them go.
 * When they run again, it sends the CPU time that it used, in nanoseconds.
 */
struct stop_request {
	uint64_t pid;
	uint64_t start_time; /* which tells the process from a later one with its id */
};

/* Serves the socket until it closes. The process is killed if a pause outlasts the limit. */
_Noreturn void stopper_serve(int socket, uint64_t limit_ns);

#endif

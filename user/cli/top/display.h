/*
 * The thread that shows top's table, so that neither a harvest nor a terminal waits for the other.
 */
#ifndef CLI_TOP_DISPLAY_H
#define CLI_TOP_DISPLAY_H

#include "cli/top/lines.h"

/* Set the first three members of a zeroed structure. */
struct display {
	struct top_state *state;
	struct top_view view;
	uint64_t period_ns;

	bool has_screen, is_running;
	int signal_fd, stop_fd;
	pthread_t thread;
	int error;
	char error_message[ERROR_MAX];
};

/* Call it before any thread has started. */
int display_prepare(struct display *display);
/* From here, to quit or to fail sends the process SIGTERM, which the caller must be catching. */
int display_start(struct display *display);
/* Gives the terminal back, and prints the warnings that came meanwhile. Returns its failure. */
int display_stop(struct display *display);

#endif

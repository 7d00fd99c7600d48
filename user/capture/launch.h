/* Starting the command to be traced, and learning how it ended. */
#ifndef CAPTURE_LAUNCH_H
#define CAPTURE_LAUNCH_H

#include "base/base.h"

#include <signal.h>

struct command {
	pid_t pid;
	bool has_ended, was_terminated;
	int status; /* as a shell reports it */
};

/* Returns once the command has exec'd. It gets `mask` as its blocked signals. */
int command_start(struct command *command, char *const *arguments, const sigset_t *mask,
		  bool output_to_stderr);
/* Reaps the command, and any orphan that has come to us. */
void command_reap(struct command *command);

#endif

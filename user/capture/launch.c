#include "capture/launch.h"

#include "base/outfile.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#define STATUS_SIGNALLED 128

/* posix_spawn() can return before the new address space is in place; a pipe that closes cannot. */
int command_start(struct command *command, char *const *arguments, const sigset_t *mask,
		  bool output_to_stderr)
{
	int report[2], code = 0;

	if (pipe2(report, O_CLOEXEC) < 0)
		return fail_errno("cannot start %s", arguments[0]);
	command->pid = fork();
	if (command->pid == 0) {
		sigprocmask(SIG_SETMASK, mask, NULL);
		if (output_to_stderr)
			dup2(STDERR_FILENO, STDOUT_FILENO);
		execvp(arguments[0], arguments);
		code = errno;
		write_all(report[1], &code, sizeof(code));
		_exit(EXIT_FAILURE);
	}
	if (command->pid < 0)
		code = errno;
	close(report[1]);
	if (!code && read(report[0], &code, sizeof(code)) > 0)
		waitpid(command->pid, NULL, 0);
	close(report[0]);
	if (!code)
		return 0;
	command->pid = 0;
	return fail(code, "cannot run %s: %s; check its name and permissions", arguments[0],
		    strerror(code));
}

void command_reap(struct command *command)
{
	int status;

	for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
		if (pid != command->pid || WIFSTOPPED(status))
			continue;
		command->has_ended = true;
		command->status = WIFEXITED(status) ? WEXITSTATUS(status)
						    : STATUS_SIGNALLED + WTERMSIG(status);
	}
}

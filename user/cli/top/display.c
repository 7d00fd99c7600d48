#include "cli/top/display.h"

#include "base/clock.h"
#include "cli/cli.h"
#include "cli/top/screen.h"

#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define WARNINGS_KEPT 8
/* A warning takes the place of the keys' help for this long. */
#define WARNING_TIME (10 * SECOND)
/* Each showing is followed by a rest this many times as long, but for one that a key asks for. */
#define REST 1000

/* Printed at once, warnings would be drawn over, so the last few are kept for the end. */
static struct {
	pthread_mutex_t lock;
	char text[WARNINGS_KEPT][ERROR_MAX];
	size_t count;
	uint64_t last_ns;
} warnings = { PTHREAD_MUTEX_INITIALIZER };

static void keep_warning(const char *message)
{
	pthread_mutex_lock(&warnings.lock);
	snprintf(warnings.text[warnings.count++ % WARNINGS_KEPT], ERROR_MAX, "%s", message);
	warnings.last_ns = now_ns();
	pthread_mutex_unlock(&warnings.lock);
}

static int draw(struct display *display)
{
	char message[ERROR_MAX] = "";

	pthread_mutex_lock(&warnings.lock);
	if (warnings.count && now_ns() - warnings.last_ns < WARNING_TIME)
		memcpy(message, warnings.text[(warnings.count - 1) % WARNINGS_KEPT], ERROR_MAX);
	pthread_mutex_unlock(&warnings.lock);
	return screen_draw(&display->view, display->state, message);
}

static int print_lines(struct display *display)
{
	TRY(top_view_update(&display->view, display->state, SIZE_MAX));
	if (!display->view.has_figures)
		return 0;
	vec_for_each(line, &display->view.lines)
		puts(line->text);
	return putchar('\n') < 0 || fflush(stdout) ? fail_errno("cannot write standard output") : 0;
}

static void follow_signals(const struct display *display)
{
	struct signalfd_siginfo taken;

	while (read(display->signal_fd, &taken, sizeof(taken)) > 0) {
		if (taken.ssi_signo == SIGTSTP && display->has_screen)
			screen_leave();
		if (taken.ssi_signo == SIGTSTP)
			kill(getpid(), SIGSTOP);
		if (display->has_screen)
			screen_follow_size();
	}
}

/* Returns 1 if it was told to stop, and 0 if the user has quit. */
static int show_until_stopped(struct display *display)
{
	struct pollfd events[] = {
		{ display->stop_fd, POLLIN },
		{ display->signal_fd, POLLIN },
		{ display->has_screen && isatty(STDIN_FILENO) ? STDIN_FILENO : -1, POLLIN },
	};

	for (uint64_t due_ns = 0;;) {
		struct timespec left = to_timespec(subtract_or_zero(due_ns, now_ns()));
		uint64_t cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

		if (ppoll(events, ARRAY_SIZE(events), &left, NULL) < 0 && errno != EINTR)
			return fail_errno("cannot wait for keys");
		if (events[0].revents)
			return 1;
		if (events[1].revents)
			follow_signals(display);
		if (events[2].revents & ~POLLIN ||
		    (events[2].revents && !screen_read_keys(&display->view, display->state)))
			return 0;
		if (display->has_screen || now_ns() >= due_ns)
			TRY(display->has_screen ? draw(display) : print_lines(display));
		cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - cpu_ns;
		if (now_ns() >= due_ns)
			due_ns = now_ns() + MIN(MAX(display->period_ns, REST * cpu_ns),
						10 * display->period_ns);
	}
}

static void *show(void *argument)
{
	struct display *display = argument;
	int result = show_until_stopped(display);

	if (result > 0 && !display->has_screen)
		result = print_lines(display);
	else if (result <= 0)
		kill(getpid(), SIGTERM);
	/* A reader that has had enough, as head does, is no failure. */
	display->error = result == -EPIPE ? 0 : MIN(result, 0);
	if (result == -EPIPE)
		clearerr(stdout);
	snprintf(display->error_message, ERROR_MAX, "%s", last_error());
	return NULL;
}

int display_prepare(struct display *display)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGWINCH);
	sigaddset(&set, SIGTSTP);
	sigaddset(&set, SIGCONT);
	sigprocmask(SIG_BLOCK, &set, NULL);
	display->signal_fd = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
	display->stop_fd = eventfd(0, EFD_CLOEXEC);
	return display->signal_fd < 0 || display->stop_fd < 0 ? fail_errno("cannot catch signals")
							      : 0;
}

int display_start(struct display *display)
{
	display->has_screen = isatty(STDOUT_FILENO) && screen_open();
	if (display->has_screen)
		set_notice_handler(keep_warning);
	errno = pthread_create(&display->thread, NULL, show, display);
	display->is_running = !errno;
	return errno ? fail_errno("cannot start the display") : 0;
}

int display_stop(struct display *display)
{
	if (display->is_running) {
		eventfd_write(display->stop_fd, 1);
		pthread_join(display->thread, NULL);
	}
	screen_close();
	for (size_t i = subtract_or_zero(warnings.count, WARNINGS_KEPT); i < warnings.count; i++)
		warn_once(warnings.text[i % WARNINGS_KEPT]);
	top_view_free(&display->view);
	return display->error < 0 ? fail(-display->error, "%s", display->error_message) : 0;
}

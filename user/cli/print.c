#include "cli/cli.h"

#include "base/random.h"
#include "report/terminal.h"

#include <pthread.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bool status_is_shown;

unsigned terminal_width(int fd)
{
	const char *columns = getenv("COLUMNS");
	struct winsize size;
	uint64_t width = columns && is_bare_number(columns) ? strtoull(columns, NULL, 10) : 0;

	if (!width && isatty(fd))
		width = ioctl(fd, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : 80;
	return width ? MIN(MAX(width, 32), 1000) : 0;
}

void clear_status(void)
{
	pthread_mutex_lock(&lock);
	if (status_is_shown)
		fputs("\r\033[K", stderr);
	status_is_shown = false;
	pthread_mutex_unlock(&lock);
}

void show_status(const char *format, ...)
{
	char text[256];
	va_list arguments;

	if (!isatty(STDERR_FILENO))
		return;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	pthread_mutex_lock(&lock);
	fprintf(stderr, "\r%.*s\033[K", (int)terminal_width(STDERR_FILENO) - 1, text);
	status_is_shown = true;
	pthread_mutex_unlock(&lock);
}

void say(const char *format, ...)
{
	char text[ERROR_MAX + 64];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	clear_status();
	fprintf(stderr, "pagetrail: %s\n", clean_text(text).text);
}

void warn_once(const char *message)
{
	static uint64_t recent[256];
	static size_t count;
	uint64_t hash = hash_text(0, message);
	bool is_new = true;

	pthread_mutex_lock(&lock);
	for (size_t i = 0; i < MIN(count, ARRAY_SIZE(recent)); i++)
		is_new &= recent[i] != hash;
	if (is_new)
		recent[count++ % ARRAY_SIZE(recent)] = hash;
	pthread_mutex_unlock(&lock);
	if (is_new)
		say("warning: %s", message);
}

int conclude(int error)
{
	clear_status();
	if (error >= 0 && (fflush(stdout) != 0 || ferror(stdout)))
		error = fail_errno("cannot write standard output");
	if (error < 0)
		say("%s", last_error());
	return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int print_json(const json_t *json)
{
	if (!json)
		return fail_memory();
	json_dumpf(json, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
	putchar('\n');
	return 0;
}

void print_wrapped(const char *lead, const char *text, unsigned width)
{
	text_write_wrapped(stdout, lead, text, width);
}

void print_facts(const json_t *facts, const json_t *notes, unsigned width)
{
	write_facts(stdout, facts, notes, width);
}

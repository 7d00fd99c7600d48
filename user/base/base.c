#include "base/base.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local char message[ERROR_MAX];
static void (*notice_handler)(const char *message);

/* Formats through a copy, since an argument may be the old message itself. */
PRINTF(1, 0) static void compose(const char *format, va_list arguments, const char *cause)
{
	char text[ERROR_MAX];
	size_t length;

	vsnprintf(text, sizeof(text), format, arguments);
	length = strlen(text);
	if (cause)
		snprintf(text + length, sizeof(text) - length, ": %.*s", ERROR_MAX / 2, cause);
	memcpy(message, text, sizeof(message));
}

void set_error(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	compose(format, arguments, NULL);
	va_end(arguments);
}

int set_errno_error(const char *format, ...)
{
	int code = errno;
	va_list arguments;

	va_start(arguments, format);
	compose(format, arguments, strerror(code));
	va_end(arguments);
	return code;
}

void prefix_error(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	compose(format, arguments, message);
	va_end(arguments);
}

const char *last_error(void)
{
	return message;
}

void notice(const char *format, ...)
{
	char text[ERROR_MAX];
	va_list arguments;

	if (!notice_handler)
		return;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	notice_handler(text);
}

void set_notice_handler(void (*handler)(const char *message))
{
	notice_handler = handler;
}

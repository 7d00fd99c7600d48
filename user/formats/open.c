#include "formats/open.h"

#include "formats/filter.h"
#include "formats/format.h"
#include "formats/span.h"
#include "formats/unread.h"
#include "trace/count_once.h"
#include "trace/frame.h"
#include "trace/reader.h"
#include "trace/select.h"
#include "trace/subsample.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define COMPRESSION_LAYERS_MAX 4

/* What the input turned out to be. With neither member set it is text of a format yet unknown. */
struct identity {
	bool is_native;
	const struct format *format;
};

static bool is_text(const struct identity *identity)
{
	return !identity->is_native && !(identity->format && identity->format->open);
}

const char *trace_display_name(const char *path)
{
	return strcmp(path, "-") != 0 ? path : "standard input";
}

static const struct format *detect_binary(const struct input *input)
{
	if (is_drmemtrace(input))
		return NULL;
	for (size_t i = 0; formats[i]; i++)
		if (formats[i]->detect && formats[i]->detect(input))
			return formats[i];
	return NULL;
}

/* Strips compression. A binary format goes first, since its first bytes can be anything. */
static int unwrap(struct input **input, struct identity *identity)
{
	for (size_t layers = 0; layers <= COMPRESSION_LAYERS_MAX; layers++) {
		int wrapped, is_native = frame_detect(*input);

		identity->is_native = is_native > 0;
		if (is_native)
			return MIN(is_native, 0);
		TRY(input_fill(*input, SAMPLE_BYTES));
		identity->format = detect_binary(*input);
		wrapped = identity->format ? 0 : filter_decompress(input);
		if (wrapped <= 0)
			return wrapped;
	}
	return fail(EBADMSG, "it is compressed more than %d times over", COMPRESSION_LAYERS_MAX);
}

static int identify(struct input **input, const char *name, const char *wanted,
		    struct identity *identity)
{
	const char *suffix = strrchr(name, '.');

	TRY(unwrap(input, identity));
	if (wanted ? !strcmp(wanted, "ptrail")
		   : !input_available(*input) && suffix && !strcmp(suffix, ".ptrail")) {
		identity->is_native = true;
	} else if (wanted) {
		if (identity->is_native)
			return fail(EINVAL, "it is a .ptrail file, not %s; leave out --from",
				    wanted);
		TRY(format_find(wanted, false, &identity->format));
	}
	if (!is_text(identity))
		return 0;
	TRY(refuse_known_binary(*input));
	TRY(filter_to_utf8(input));
	TRY(input_fill(*input, SAMPLE_BYTES));
	if (memchr((*input)->at, 0, MIN(input_available(*input), 256)))
		return fail(EBADMSG, "it is binary, and not .ptrail, oracle or champsim, or else "
				     "its start is damaged");
	return 0;
}

static int check_options(const struct pagetrail_options *options)
{
	if (options->page_size && !page_size_is_valid(options->page_size))
		return fail(EINVAL, "a page size must be a power of two, up to 1 GiB");
	if (options->base && options->base != 10 && options->base != 16)
		return fail(EINVAL, "the base must be 10 or 16");
	if (options->unit > PAGETRAIL_UNIT_SECTOR)
		return fail(EINVAL, "the unit must be bytes, pages or sectors");
	if (options->columns && options->format && strcmp(options->format, "csv") != 0)
		return fail(EINVAL, "--columns describes the format itself; leave out --from");
	return 0;
}

static int refuse_text_options(const struct pagetrail_options *options)
{
	if (options->base || options->unit || options->columns)
		return fail(EINVAL, "it is not text, so --base, --unit and --columns do not apply");
	return 0;
}

static int open_format(struct input *input, const char *name,
		       const struct pagetrail_options *options, struct source **source)
{
	struct identity identity = { 0 };
	int error = identify(&input, name, options->format, &identity);

	if (!error && !is_text(&identity))
		error = refuse_text_options(options);
	if (error < 0) {
		input_close(input);
		return error;
	}
	if (identity.is_native)
		return reader_new(input, name, options->skip_damaged, source);
	if (is_text(&identity))
		return text_open(input, name, identity.format, options, source);
	return identity.format->open(input, name, options->page_size, source);
}

static int add_stages(struct source *inner, const char *name,
		      const struct pagetrail_options *options, struct source **source)
{
	TRY(subsample_wrap(&inner, options));
	TRY(select_new(inner, name, options, &inner));
	TRY(count_once_wrap(&inner, options));
	*source = inner;
	return 0;
}

int trace_open_input(struct input *input, const char *name, const struct pagetrail_options *options,
		     struct source **source)
{
	struct source *inner;
	int error = open_format(input, name, options, &inner);

	if (!error)
		error = add_stages(inner, name, options, source);
	return error < 0 ? fail_within(error, "%s", name) : 0;
}

void pinned_trace_close(struct pinned_trace *pinned)
{
	directory_close(pinned->directory);
	if (pinned->file_bytes)
		close(pinned->fd);
	*pinned = (struct pinned_trace){ 0 };
}

/* Leaves it empty for a stream, or for a file that claims to hold nothing. */
static int pin(const char *path, const struct pagetrail_options *options,
	       struct pinned_trace *pinned)
{
	struct stat status;

	if (pinned->directory || pinned->file_bytes || !strcmp(path, "-") ||
	    stat(path, &status) < 0)
		return 0;
	if (S_ISDIR(status.st_mode)) {
		TRY(refuse_text_options(options));
		return directory_open(path, options->skip_damaged, &pinned->directory);
	}
	if (!S_ISREG(status.st_mode) || !status.st_size)
		return 0;
	pinned->fd = open(path, O_RDONLY | O_CLOEXEC);
	if (pinned->fd < 0)
		return fail_errno("cannot open");
	pinned->file_bytes = status.st_size;
	return 0;
}

int trace_open_pinned(const char *path, const struct pagetrail_options *options,
		      struct pinned_trace *pinned, struct source **source)
{
	struct source *inner;
	struct input *input;
	int error;

	TRY(check_options(options));
	if (span_is_relative(options))
		return span_open(path, options, source);
	error = pin(path, options, pinned);
	if (!error && pinned->directory) {
		error = directory_read(pinned->directory, &inner);
		if (!error)
			error = add_stages(inner, path, options, source);
	} else if (!error) {
		error = pinned->file_bytes
				? input_open_prefix(pinned->fd, pinned->file_bytes, &input)
				: input_open(path, &input);
		if (!error)
			return trace_open_input(input, trace_display_name(path), options, source);
	}
	return error < 0 ? fail_within(error, "%s", path) : 0;
}

int trace_open(const char *path, const struct pagetrail_options *options, struct source **source)
{
	struct pinned_trace pinned = { 0 };
	int error = trace_open_pinned(path, options, &pinned, source);

	pinned_trace_close(&pinned);
	return error;
}

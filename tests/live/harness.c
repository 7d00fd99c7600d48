#include "trace/space.h"

#undef fail
#include "harness.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHILDREN_MAX 8
#define EXIT_UNSUPPORTED 77
#define SOFT_DIRTY (UINT64_C(1) << 55)

static struct child children[CHILDREN_MAX];

__attribute__((format(printf, 2, 0))) static struct child *
start_with(const char *prefix, const char *format, va_list arguments)
{
	struct child *child = children;
	char command[1024];
	int in[2], out[2], length = snprintf(command, sizeof(command), "%s", prefix);

	vsnprintf(command + length, sizeof(command) - length, format, arguments);
	while (child->pid)
		assert_true(++child < children + CHILDREN_MAX);
	assert_true(pipe2(in, O_CLOEXEC) == 0);
	assert_true(pipe2(out, O_CLOEXEC) == 0);
	child->pid = fork();
	if (child->pid == 0) {
		/* A group of its own lets the teardown reach whatever it has started. */
		setpgid(0, 0);
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		dup2(in[0], STDIN_FILENO);
		dup2(out[1], STDOUT_FILENO);
		dup2(out[1], STDERR_FILENO);
		execl("/bin/sh", "sh", "-c", command, (char *)NULL);
		_exit(127);
	}
	assert_true(child->pid > 0);
	setpgid(child->pid, 0);
	close(in[0]);
	close(out[1]);
	child->in = fdopen(in[1], "w");
	child->out = fdopen(out[0], "r");
	return child;
}

struct child *start(const char *format, ...)
{
	struct child *child;
	va_list arguments;

	va_start(arguments, format);
	child = start_with("", format, arguments);
	va_end(arguments);
	return child;
}

struct child *start_workload(const char *format, ...)
{
	struct child *child;
	const char *output;
	va_list arguments;
	char line[256];

	va_start(arguments, format);
	child = start_with("exec \"$WORKLOAD\" ", format, arguments);
	va_end(arguments);
	if (!fgets(line, sizeof(line), child->out)) {
		assert_int_equal(finish(child, &output), EXIT_UNSUPPORTED);
		skip_because("this kernel has no such memory to give");
	}
	child->first_page = strtoull(line, NULL, 10);
	assert_true(child->first_page);
	return child;
}

struct child *start_recorder(pid_t pid, const char *flags)
{
	return start_recorder_by("", pid, flags);
}

struct child *start_recorder_by(const char *prefix, pid_t pid, const char *flags)
{
	struct child *recorder = start("exec %s \"$PAGETRAIL\" record --backend $BACKEND -f -o "
				       "\"$SCRATCH/trace\" -p %d %s",
				       prefix, pid, flags);
	char line[1024] = "";

	while (!strstr(line, "pagetrail: recording"))
		if (!fgets(line, sizeof(line), recorder->out))
			fail_msg("the recorder did not start: %s", line);
	return recorder;
}

static int reap(struct child *child)
{
	int status;

	waitpid(child->pid, &status, 0);
	fclose(child->in);
	fclose(child->out);
	child->pid = 0;
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int finish(struct child *child, const char **output)
{
	static char text[65536];

	text[fread(text, 1, sizeof(text) - 1, child->out)] = 0;
	*output = text;
	return reap(child);
}

void finish_well(struct child *child)
{
	const char *output;

	if (finish(child, &output))
		fail_msg("a command failed: %s", output);
}

void tell(struct child *child)
{
	fputc('\n', child->in);
	fflush(child->in);
}

void pause_ms(unsigned milliseconds)
{
	usleep(milliseconds * 1000);
}

static void note_batch(struct seen *seen, const struct pagetrail_batch *batch, uint64_t first_page,
		       struct pattern pattern)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	size_t index = MIN(seen->snapshots, SNAPSHOTS_MAX - 1);

	for (size_t i = 0; i < batch->count; i++) {
		uint64_t page = PAGETRAIL_PAGE(batch->pages[i]) - first_page;

		if (page >= pattern.pages)
			continue;
		seen->in_region[index]++;
		seen->unmapped +=
			!space_find(batch_process(batch, PAGETRAIL_SPACE(batch->pages[i]))->space,
				    PAGETRAIL_PAGE(batch->pages[i]) * 4096);
		seen->expected[index] += page % pattern.stride < pattern.width &&
					 page / pattern.stride < pattern.hot;
		if (seen->times)
			seen->times[page]++;
	}
	for (size_t i = 0; i < snapshot->huge_count; i++)
		seen->huge += PAGETRAIL_PAGE(snapshot->huge[i]) - first_page < pattern.pages;
	for (size_t i = 0; i < batch->process_count; i++)
		seen->spaces = MAX(seen->spaces, batch->processes[i].space->id + 1);
	seen->snapshots++;
	seen->unclearable = MAX(seen->unclearable, snapshot->unclearable);
	seen->resident = snapshot->resident;
	seen->processes = MAX(seen->processes, batch->process_count);
	seen->unflushed += !!(snapshot->flags & PAGETRAIL_UNFLUSHED);
	seen->paused += !!(snapshot->flags & PAGETRAIL_PAUSED);
	seen->pause_failed += !!(snapshot->flags & PAGETRAIL_PAUSE_FAILED);
	seen->stretched += !!(snapshot->flags & PAGETRAIL_STRETCHED);
	seen->sample = snapshot->sample;
	seen->blind_ns += snapshot->blind_ns;
	seen->length_ns += snapshot->interval_ns;
}

struct pagetrail_trace *open_trace(void)
{
	struct pagetrail_trace *trace;
	char path[512];

	snprintf(path, sizeof(path), "%s/trace", getenv("SCRATCH"));
	if (pagetrail_open(path, NULL, &trace) < 0)
		fail_msg("%s", pagetrail_error());
	return trace;
}

pid_t pid_of(const struct pagetrail_batch *batch, uint64_t key)
{
	return (pid_t)batch_process(batch, PAGETRAIL_SPACE(key))->space->pid;
}

uint64_t info_figure(const char *member)
{
	char path[512], key[64];

	finish_well(start("\"$PAGETRAIL\" info \"$SCRATCH/trace\" --json > \"$SCRATCH/info\""));
	snprintf(path, sizeof(path), "%s/info", getenv("SCRATCH"));
	snprintf(key, sizeof(key), "\"%s\":", member);
	return read_figure(path, key);
}

const struct seen *read_trace(uint64_t first_page, struct pattern pattern)
{
	static uint32_t times[1 << 18];
	static struct seen seen;
	const struct pagetrail_batch *batch;
	struct pagetrail_trace *trace = open_trace();
	int more;

	seen = (struct seen){ .times = pattern.pages <= sizeof(times) / sizeof(*times)
					       ? memset(times, 0, sizeof(times))
					       : NULL };
	while ((more = pagetrail_next(trace, &batch)) > 0)
		note_batch(&seen, batch, first_page, pattern);
	assert_int_equal(more, 0);
	assert_false(pagetrail_describe(trace)->truncated);
	pagetrail_close(trace);
	return &seen;
}

bool in_guest(void)
{
	return getenv("GUEST");
}

bool bits_are_stolen(void)
{
	const char *output;

	return !in_guest() && finish(start("grep -qs kdamond /proc/[0-9]*/comm"), &output) == 0;
}

bool backend_is(const char *name)
{
	const char *backend = getenv("BACKEND");

	return backend && !strcmp(backend, name);
}

bool clears_any_page(void)
{
	return backend_is("kmod") || access(IDLE_BITMAP, W_OK) == 0;
}

bool is_soft_dirty(const struct child *target, uint64_t page)
{
	uint64_t entry = 0;
	char path[64];
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/pagemap", target->pid);
	fd = open(path, O_RDONLY);
	assert_int_equal(pread(fd, &entry, sizeof(entry),
			       (off_t)((target->first_page + page) * sizeof(entry))),
			 sizeof(entry));
	close(fd);
	return entry & SOFT_DIRTY;
}

uint64_t read_figure(const char *path, const char *key)
{
	FILE *file = fopen(path, "re");
	char line[512] = "";

	assert_non_null(file);
	while (!strstr(line, key))
		assert_non_null(fgets(line, sizeof(line), file));
	fclose(file);
	return strtoull(strstr(line, key) + strlen(key), NULL, 10);
}

int stop_children(void **state)
{
	for (struct child *child = children; child < children + CHILDREN_MAX; child++) {
		if (child->pid) {
			kill(-child->pid, SIGKILL);
			reap(child);
		}
	}
	return 0;
}

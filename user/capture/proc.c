#include "capture/proc.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#define READ_SIZE 4096
#define PF_KTHREAD 0x00200000

/* Field numbers, as in proc(5). */
enum {
	STAT_PARENT = 4,
	STAT_FLAGS = 9,
	STAT_MINOR_FAULTS = 10,
	STAT_MAJOR_FAULTS = 12,
	STAT_USER_TIME = 14,
	STAT_SYSTEM_TIME = 15,
	STAT_THREADS = 20,
	STAT_START_TIME = 22,
	STAT_VIRTUAL_SIZE = 23,
	STAT_RESIDENT = 24,
	STAT_CODE = 26,
	STAT_STACK = 28,
	STAT_LAST_CPU = 39,
};

static int read_all(int fd, struct text *text)
{
	ssize_t got;

	text->n = 0;
	do {
		TRY(vec_reserve(text, text->n + READ_SIZE));
		got = read(fd, text->v + text->n, text->capacity - text->n - 1);
		if (got < 0)
			return negative(errno);
		text->n += got;
		text->v[text->n] = 0;
	} while (got);
	return 0;
}

int read_text(int directory, const char *path, struct text *text)
{
	int fd, error;

	TRY(vec_reserve(text, READ_SIZE));
	fd = openat(directory, path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return negative(errno);
	error = read_all(fd, text);
	close(fd);
	return error;
}

/* The name can hold anything, brackets too, so it runs to the last one. */
static int parse_stat(char *text, struct proc_stat *stat)
{
	char *name = strchr(text, '('), *at = strrchr(text, ')');
	uint64_t fields[STAT_LAST_CPU + 1];

	if (!name || !at || strlen(at) < 4)
		return -ESRCH;
	snprintf(stat->name, sizeof(stat->name), "%.*s", (int)(at - name - 1), name + 1);
	stat->state = at[2];
	at += 3;
	for (size_t i = STAT_PARENT; i <= STAT_LAST_CPU; i++)
		fields[i] = strtoull(at, &at, 10);
	stat->parent = (pid_t)fields[STAT_PARENT];
	stat->is_kernel_thread = fields[STAT_FLAGS] & PF_KTHREAD;
	stat->faults = fields[STAT_MINOR_FAULTS] + fields[STAT_MAJOR_FAULTS];
	stat->cpu_ns = (fields[STAT_USER_TIME] + fields[STAT_SYSTEM_TIME]) *
		       (SECOND / sysconf(_SC_CLK_TCK));
	stat->resident_pages = fields[STAT_RESIDENT];
	stat->last_cpu = fields[STAT_LAST_CPU];
	stat->threads = fields[STAT_THREADS];
	stat->start_time = fields[STAT_START_TIME];
	stat->virtual_size = fields[STAT_VIRTUAL_SIZE];
	stat->code = fields[STAT_CODE];
	stat->stack = fields[STAT_STACK];
	return 0;
}

int read_stat(int directory, struct proc_stat *stat)
{
	struct text text = { 0 };
	int error = read_text(directory, "stat", &text);

	if (!error)
		error = parse_stat(text.v, stat);
	free(text.v);
	return error == -ENOENT ? -ESRCH : error;
}

int read_pids(int directory, const char *path, struct u64s *pids)
{
	struct text text = { 0 };
	int error = read_text(directory, path, &text);

	for (char *at = text.v, *end; !error; at = end) {
		uint64_t pid = strtoull(at, &end, 10);

		if (end == at)
			break;
		/* A process outside our PID namespace is listed as 0. */
		if (pid)
			error = vec_push(pids, pid);
	}
	free(text.v);
	return error;
}

int read_threads(int directory, struct u64s *threads)
{
	int fd = openat(directory, "task", O_RDONLY | O_DIRECTORY | O_CLOEXEC), error = 0;
	DIR *listing = fd < 0 ? NULL : fdopendir(fd);
	const struct dirent *entry;

	if (!listing) {
		close_if_open(&fd);
		return -ESRCH;
	}
	while (!error && (entry = readdir(listing)))
		if (entry->d_name[0] != '.')
			error = vec_push(threads, strtoull(entry->d_name, NULL, 10));
	closedir(listing);
	return error;
}

uint64_t find_counter(const struct text *text, const char *key)
{
	for (const char *line = text->v; line; line = strchr(line, '\n'), line += !!line)
		if (!strncmp(line, key, strlen(key)))
			return strtoull(line + strlen(key), NULL, 10);
	return 0;
}

uint64_t read_status(int directory, const char *key, int base)
{
	struct text text = { 0 };
	uint64_t value = 0;

	if (read_text(directory, "status", &text) == 0)
		for (const char *line = text.v; (line = strchr(line, '\n'));)
			if (!strncmp(++line, key, strlen(key)))
				value = strtoull(line + strlen(key), NULL, base);
	free(text.v);
	return value;
}

int open_proc(pid_t pid)
{
	char path[32];
	int fd;

	snprintf(path, sizeof(path), "/proc/%d", pid);
	fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	return fd >= 0 ? fd : errno == ENOENT ? -ESRCH : negative(errno);
}

void close_if_open(int *fd)
{
	if (*fd >= 0)
		close(*fd);
	*fd = -1;
}

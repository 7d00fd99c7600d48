/*
 * Changes its address space in every way that could upset a page-table walk, and checks every byte.
 */
#include "workload.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define COLLAPSE 25 /* MADV_COLLAPSE, from Linux 6.1 */
#define AREA (2 * HUGE_PAGE)
#define FILE_PAGES 512

static atomic_bool finished;
static size_t collapses;

static void fill(char *memory, size_t bytes, uint64_t salt)
{
	for (size_t i = 0; i < bytes / 8; i += 16)
		((uint64_t *)memory)[i] = i * 0x9e3779b97f4a7c15 + salt;
}

static void verify(const char *memory, size_t bytes, uint64_t salt, const char *after)
{
	for (size_t i = 0; i < bytes / 8; i += 16)
		require(((const uint64_t *)memory)[i] == i * 0x9e3779b97f4a7c15 + salt, after);
}

static void fork_and_check(char *area, uint64_t salt)
{
	int status;
	pid_t child = fork();

	if (child == 0) {
		verify(area, AREA, salt, "wrong byte in the child");
		fill(area, AREA / 4, ~salt);
		if (salt % 2)
			execl("/proc/self/exe", "workload", "churn", "pages=64", "ms=0",
			      (char *)NULL);
		_exit((int)(salt % 2));
	}
	require(waitpid(child, &status, 0) == child && status == 0, "child");
}

static void churn_once(uint64_t salt)
{
	char *wide = map_anonymous(3 * AREA), *area = wide + (-(uintptr_t)wide % HUGE_PAGE);

	madvise(area, AREA, MADV_HUGEPAGE);
	fill(area, AREA, salt);
	require(mprotect(area + PAGE, PAGE, PROT_NONE) == 0 &&
			mprotect(area + PAGE, PAGE, PROT_READ | PROT_WRITE) == 0,
		"split");
	verify(area, AREA, salt, "wrong byte after a split");
	collapses += madvise(area, AREA, COLLAPSE) == 0;
	verify(area, AREA, salt, "wrong byte after a collapse");
	area = mremap(area, AREA, AREA, MREMAP_MAYMOVE | MREMAP_FIXED,
		      area + AREA + salt % 2 * PAGE);
	require(area != MAP_FAILED, "mremap");
	fork_and_check(area, salt);
	madvise(area, HUGE_PAGE / 2, MADV_PAGEOUT);
	verify(area, AREA, salt, "wrong byte after swapping");
	madvise(area, AREA, MADV_DONTNEED);
	munmap(wide, 3 * AREA);
}

struct mapped_file {
	int fd;
	volatile uint64_t *words;
};

/* It must come before churn_once(), or it can land in a hole which a round later unmaps. */
static struct mapped_file map_file(const char *path)
{
	struct mapped_file file = { open(path, O_RDWR | O_CREAT | O_TRUNC, 0600) };

	require(file.fd >= 0 && ftruncate(file.fd, FILE_PAGES * PAGE) == 0, "file");
	file.words = mmap(NULL, FILE_PAGES * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file.fd, 0);
	require(file.words != MAP_FAILED, "mmap");
	return file;
}

/* Writeback between the rounds loses a page's data if its dirty bit is lost. */
static void *write_file(void *argument)
{
	static uint64_t page[PAGE / 8];
	const struct mapped_file *file = argument;
	volatile uint64_t *words = file->words;
	int fd = file->fd;
	uint64_t rounds = 0;

	for (; !finished || !rounds; rounds++) {
		for (size_t i = 0; i < FILE_PAGES; i++)
			words[i * PAGE / 8] += i;
		if (rounds % 2)
			madvise((void *)words, FILE_PAGES * PAGE, MADV_DONTNEED);
		require(fsync(fd) == 0, "fsync");
		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	}
	munmap((void *)words, FILE_PAGES * PAGE);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	for (size_t i = 0; i < FILE_PAGES; i++)
		require(read(fd, page, PAGE) == PAGE && page[0] == i * rounds,
			"wrong byte in the file");
	return NULL;
}

int run_churn(void)
{
	double end = seconds() + (double)number("ms", 1000) / 1e3;
	struct mapped_file file;
	pthread_t writer;
	size_t rounds = 0;

	if (!number("ms", 1000))
		return 0;
	file = map_file(setting("path", ""));
	require(!pthread_create(&writer, NULL, write_file, &file), "thread");
	while (seconds() < end || rounds < 4)
		churn_once(rounds++);
	finished = true;
	pthread_join(writer, NULL);
	fprintf(stderr, "# churn: %zu rounds, %zu collapses\n", rounds, collapses);
	return 0;
}

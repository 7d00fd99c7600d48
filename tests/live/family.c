/* Processes that share memory, and memory that comes and goes. */
#include "workload.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/wait.h>
#include <unistd.h>

static bool is(const char *name, const char *value)
{
	return !strcmp(setting(name, ""), value);
}

static void write_pages(volatile char *memory, size_t count)
{
	for (size_t i = 0; i < count; i++)
		memory[i * PAGE] = 1;
}

static char *map_object(int fd, size_t bytes, int sharing)
{
	char *memory =
		fd < 0 ? mmap(NULL, bytes, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0)
		       : mmap(NULL, bytes, PROT_READ | PROT_WRITE, sharing, fd, 0);

	require(memory != MAP_FAILED, "mmap");
	madvise(memory, bytes, MADV_NOHUGEPAGE);
	return memory;
}

static char *map_first(int fd, size_t bytes)
{
	int segment;
	char *memory;

	if (!is("by", "system-v"))
		return map_object(fd, bytes, is("by", "fork") ? MAP_PRIVATE : MAP_SHARED);
	segment = shmget(IPC_PRIVATE, bytes, 0600);
	memory = shmat(segment, NULL, 0);
	require(memory != MAP_FAILED && shmctl(segment, IPC_RMID, NULL) == 0, "shmat");
	return memory;
}

/* Each child that has a descriptor maps it again, at an address of its own. */
int run_family(void)
{
	size_t pages = number("shared", 4096), bytes = pages * PAGE, child = 0;
	int fd = is("by", "memfd") ? memfd_create("family", 0)
				   : open(setting("path", ""), O_RDWR | O_CREAT, 0600);
	volatile char *memory;

	require(fd < 0 || ftruncate(fd, (off_t)bytes) == 0, "ftruncate");
	write_pages(memory = map_first(fd, bytes), pages);
	require(getchar() != EOF, "input");
	for (size_t i = 1; !child && i <= number("children", 3); i++)
		child = fork() ? 0 : i;
	if (child) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		map_anonymous(child * HUGE_PAGE);
		memory = fd < 0 ? memory
				: map_object(fd, bytes,
					     is("by", "private-file") ? MAP_PRIVATE : MAP_SHARED);
	}
	if (child && number("moved", 0)) {
		memory = mremap((void *)memory, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED,
				map_anonymous(bytes));
		require(memory != MAP_FAILED, "mremap");
	}
	for (double start = seconds();; usleep(50000)) {
		for (size_t i = 0; i < pages; i++)
			(void)memory[i * PAGE];
		if (child && seconds() > start + (double)number("ms", 0) / 1e3)
			write_pages(memory, number("copied", 0));
	}
}

/* After a line of input, has new pages `rounds` times for `ms`, and rests as long in between. */
int run_cycle(void)
{
	size_t pages = number("each", 4096), rounds = number("rounds", 3), bytes = pages * PAGE;
	char *all = map_object(-1, rounds * bytes, number("segment", 0) ? MAP_SHARED : MAP_PRIVATE);

	require(getchar() != EOF, "input");
	for (size_t i = 0; i < rounds; i++) {
		char *memory = all + (is("by", "discard") ? 0 : i * bytes);

		if (is("by", "exit") && fork()) {
			wait(NULL);
		} else {
			/* The time starts once they are all there, however slow the machine. */
			write_pages(memory, pages);
			for (double end = seconds() + (double)number("ms", 500) / 1e3;
			     seconds() < end; usleep(20000))
				write_pages(memory, pages);
			if (is("by", "exit"))
				_exit(0);
			require(!(is("by", "discard") ? madvise(memory, bytes, MADV_DONTNEED)
						      : munmap(memory, bytes)),
				"free");
		}
		usleep(number("ms", 500) * 1000);
	}
	return 0;
}

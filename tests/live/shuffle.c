/*
 * For each line of input, a burst of random operations on the region, and then a log of it:
 *
 *   PAGE TIME   a page that was touched, last at that time, and is still there
 *   PAGE 0      one that the trace may show too: it was touched and then dropped, or may
 *               have shared a huge page with one that was touched
 *   -1 TIME     the burst's start; -2 is its end, and that of the log
 *
 * The pages of its forked child count on from the end of the region. Times are nanoseconds of the
 * real-time clock. The last 2 MiB of the region are shared memory.
 */
#include "workload.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define TABLE (HUGE_PAGE / PAGE)
#define TABLES 16
#define PAGES (TABLES * TABLE)
#define PRIVATE_PAGES (PAGES - TABLE)
#define OPERATIONS 80
#define RUN_MAX 6
#define COLLAPSE 25 /* MADV_COLLAPSE, since Linux 6.1 */

struct log {
	uint64_t touched_ns[PAGES];
	bool may_show[PAGES];
};

/* Both processes share this. */
static struct {
	struct log logs[2]; /* the parent's, then the child's */
	bool may_be_huge[TABLES];
} * shared;

struct order {
	size_t first, count;
};

static char *region;
static struct log *own_log;
static int pins[2] = { -1, -1 };
static int to_child = -1;
static pid_t child;

static uint64_t real_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

static size_t below(size_t limit)
{
	return (size_t)lrand48() % limit;
}

/* A read of shared memory would map its neighbours too. */
static void touch(size_t first, size_t count, bool writes)
{
	for (size_t page = first; page < first + count; page++) {
		if (writes || page >= PRIVATE_PAGES)
			((volatile char *)region)[page * PAGE] = 1;
		else
			(void)((volatile char *)region)[page * PAGE];
		own_log->touched_ns[page] = real_ns();
		own_log->may_show[page] = true;
		if (shared->may_be_huge[page / TABLE])
			memset(&own_log->may_show[page / TABLE * TABLE], true, TABLE);
	}
}

static void read_pages(size_t first, size_t count)
{
	touch(first, count, false);
}

static void write_pages(size_t first, size_t count)
{
	touch(first, count, true);
}

static void unlock_table(size_t first, size_t count)
{
	munlock(region + first / TABLE * HUGE_PAGE, HUGE_PAGE);
}

static void discard(size_t first, size_t count)
{
	unlock_table(first, count);
	require(madvise(region + first * PAGE, count * PAGE, MADV_DONTNEED) == 0, "madvise");
	memset(&own_log->touched_ns[first], 0, count * sizeof(uint64_t));
}

static void remap(size_t first, size_t count)
{
	int sharing = first < PRIVATE_PAGES ? MAP_PRIVATE : MAP_SHARED;

	require(munmap(region + first * PAGE, count * PAGE) == 0 &&
			mmap(region + first * PAGE, count * PAGE, PROT_READ | PROT_WRITE,
			     sharing | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED,
		"mmap");
	madvise(region + first * PAGE, count * PAGE, MADV_NOHUGEPAGE);
	memset(&own_log->touched_ns[first], 0, count * sizeof(uint64_t));
}

static void lock(size_t first, size_t count)
{
	write_pages(first, count);
	mlock(region + first * PAGE, count * PAGE);
}

/* A pipe holds the pages until it is closed, and so keeps a huge page from being split. */
static void pin(size_t first, size_t count)
{
	struct iovec pages = { region + first * PAGE, count * PAGE };

	close(pins[0]);
	close(pins[1]);
	write_pages(first, count);
	require(pipe(pins) == 0 && vmsplice(pins[1], &pages, 1, 0) > 0, "vmsplice");
}

/* It only reads private pages, so that they stay shared with the parent. */
static _Noreturn void serve_parent(int socket)
{
	struct order order;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	own_log = &shared->logs[1];
	while (read(socket, &order, sizeof(order)) == sizeof(order)) {
		read_pages(order.first, order.count);
		require(write(socket, "", 1) == 1, "write");
	}
	_exit(0);
}

static void start_child(void)
{
	int ends[2];

	require(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && (child = fork()) >= 0, "fork");
	if (!child)
		serve_parent(ends[1]);
	close(ends[1]);
	to_child = ends[0];
}

static void fork_or_reap(size_t first, size_t count)
{
	if (!child) {
		start_child();
		return;
	}
	kill(child, SIGKILL);
	waitpid(child, NULL, 0);
	close(to_child);
	child = 0;
	memset(shared->logs[1].touched_ns, 0, sizeof(shared->logs[1].touched_ns));
}

/*
 * Half of the time the parent reads them too, so that a clear of its pages meets the child's bits.
 */
static void read_in_child(size_t first, size_t count)
{
	char done;

	if (child)
		require(write(to_child, &(struct order){ first, count }, sizeof(struct order)) >
					0 &&
				read(to_child, &done, 1) == 1,
			"the child");
	if (first % 2)
		read_pages(first, count);
}

/* The advice is taken back afterwards, so that khugepaged changes nothing unlogged. */
static void make_huge(size_t first, size_t count)
{
	size_t table = first / TABLE;
	bool collapses = first % 2;

	if (first >= PRIVATE_PAGES || table % 2)
		return;
	if (!collapses)
		remap(table * TABLE, TABLE);
	madvise(region + table * HUGE_PAGE, HUGE_PAGE, MADV_HUGEPAGE);
	shared->may_be_huge[table] = true;
	write_pages(first, 1);
	if (collapses)
		madvise(region + table * HUGE_PAGE, HUGE_PAGE, COLLAPSE);
	madvise(region + table * HUGE_PAGE, HUGE_PAGE, MADV_NOHUGEPAGE);
	write_pages(first, 1);
}

/* The kernel touches a locked page that becomes writable, so we do too. */
static void split_huge(size_t first, size_t count)
{
	mprotect(region + first * PAGE, PAGE, PROT_READ);
	mprotect(region + first * PAGE, PAGE, PROT_READ | PROT_WRITE);
	write_pages(first, 1);
}

/* Operations keep to the start of each table, so that they meet each other's pages. */
static void operate(void)
{
	static void (*const rare[])(size_t first, size_t count) = {
		discard, remap, lock, unlock_table, pin, fork_or_reap, make_huge, split_huge
	};
	size_t first = below(TABLES) * TABLE + below(48), count = 1 + below(RUN_MAX);

	if (!below(4))
		read_in_child(first, count);
	else if (below(3))
		(below(4) ? write_pages : read_pages)(first, count);
	else
		rare[below(sizeof(rare) / sizeof(*rare))](first, count);
}

static void print_log(const struct log *log, size_t first_number)
{
	for (size_t page = 0; page < PAGES; page++)
		if (log->may_show[page])
			printf("%zu %zu\n", first_number + page, (size_t)log->touched_ns[page]);
}

int run_shuffle(void)
{
	unsigned bursts = 0;

	require(number("pages", 0) == PAGES, "pages");
	region = region_start();
	shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1,
		      0);
	require(shared != MAP_FAILED, "mmap");
	own_log = &shared->logs[0];
	srand48((long)number("seed", 1));
	remap(0, PRIVATE_PAGES);
	remap(PRIVATE_PAGES, TABLE);
	while (getchar() != EOF) {
		printf("-1 %zu\n", (size_t)real_ns());
		fflush(stdout);
		memset(shared->logs, 0, sizeof(shared->logs));
		for (int i = 0; i < OPERATIONS; i++) {
			operate();
			usleep(500);
		}
		/* Most bursts end with a child, whose touches can then be judged. */
		if (!child && ++bursts % 2) {
			start_child();
			for (int i = 0; i < OPERATIONS / 4; i++)
				read_in_child(below(TABLES) * TABLE + below(48), RUN_MAX);
		}
		print_log(&shared->logs[0], 0);
		print_log(&shared->logs[1], PAGES);
		printf("-2 %zu\n", (size_t)real_ns());
		fflush(stdout);
	}
	return 0;
}

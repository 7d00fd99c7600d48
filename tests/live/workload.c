/*
 * workload MODE [NAME=VALUE...] makes `pages` pages of some `kind` resident,
 * prints their address, and then runs the mode:
 *
 *   loop      writes `hot` pages, `stride` apart, for ever
 *   count     as loop, and counts its rounds of 512 pages in the file `counter`
 *   doze      as loop, but it sleeps for `ms` after each round
 *   once      after a line of input, touches each page once, `rate` a second
 *   visit     after a line of input, maps the pages anew, touches them, and unmaps them after `ms`
 *   phases    loops over `hot` pages for `ms`, then over the next 2 * `hot`, for ever
 *   random    makes `count` touches, `rate` a second, in a skewed `pattern` or as a scan
 *   latency   as loop, for `ms`, and prints its throughput and its worst waits
 *   pressure  loops over `hot` pages while scanning the rest; prints its major faults
 *   churn     changes its mappings in every way, and checks its data
 *   family    after a line of input, forks `children` that read `shared` pages and write `copied`
 *   protect   for each line of input, touches its pages, and every other time makes them PROT_NONE
 *   shuffle   for each line of input, does random things to its pages, and logs them
 *   awkward   runs children that are hard to stop
 *   ageing    makes `rate` skewed touches a second, and pages out whatever is idle for `idle_ms`
 *   cycle     has `each` pages for a while and frees them, several times
 */
#include "workload.h"

#include <fcntl.h>
#include <linux/kvm.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define PAGEMAP_EXCLUSIVE (UINT64_C(1) << 56)
#define READ_WRITE (PROT_READ | PROT_WRITE)

static char **arguments;
static volatile char *region;
static size_t pages, hot, stride, threads;
static bool reads_only;

const char *setting(const char *name, const char *otherwise)
{
	for (char **argument = arguments; *argument; argument++)
		if (!strncmp(*argument, name, strlen(name)) && (*argument)[strlen(name)] == '=')
			return *argument + strlen(name) + 1;
	return otherwise;
}

size_t number(const char *name, size_t otherwise)
{
	const char *text = setting(name, NULL);

	return text ? strtoull(text, NULL, 0) : otherwise;
}

void require(bool condition, const char *what)
{
	if (!condition) {
		perror(what);
		exit(EXIT_FAILURE);
	}
}

double seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

char *map_anonymous(size_t bytes)
{
	char *memory = mmap(NULL, bytes, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	require(memory != MAP_FAILED, "mmap");
	return memory;
}

char *region_start(void)
{
	return (char *)region;
}

volatile uint64_t *map_counter(void)
{
	int fd = open(setting("counter", ""), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	volatile uint64_t *counter;

	require(fd >= 0 && ftruncate(fd, PAGE) == 0, "counter");
	counter = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, fd, 0);
	require(counter != MAP_FAILED, "mmap");
	return counter;
}

static bool is_kind(const char *kind)
{
	return !strcmp(setting("kind", "anonymous"), kind);
}

/* Aligned for any huge page, with nothing else in its page tables. */
static char *reserve(size_t bytes)
{
	size_t alignment = 512 * HUGE_PAGE;
	char *wide = mmap((void *)number("at", 0), bytes + 3 * alignment, PROT_NONE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	require(wide != MAP_FAILED, "mmap");
	return wide + alignment - (uintptr_t)wide % alignment;
}

/* Some kernels answer a read with a page of the process's own, which pagemap calls exclusive. */
static bool maps_zero_page(const volatile char *page)
{
	int fd = open("/proc/self/pagemap", O_RDONLY);
	uint64_t entry = 0;

	(void)*page;
	require(pread(fd, &entry, sizeof(entry), (off_t)((uintptr_t)page / PAGE * sizeof(entry))) >
			0,
		"pagemap");
	close(fd);
	return !(entry & PAGEMAP_EXCLUSIVE);
}

static void map_region(void)
{
	size_t bytes = pages * PAGE, spacing = number("spacing", 1);
	int flags = MAP_FIXED | (is_kind("shared") || is_kind("file") || is_kind("hugetlb-shared")
					 ? MAP_SHARED
					 : MAP_PRIVATE),
	    fd = -1;
	char *memory;

	if (is_kind("file")) {
		fd = open(setting("path", ""), O_RDWR | O_CREAT, 0600);
		require(fd >= 0 && ftruncate(fd, (off_t)bytes) == 0, "file");
	}
	if (!strncmp(setting("kind", ""), "hugetlb", 7))
		flags |= MAP_HUGETLB | (int)number("shift", 21) << MAP_HUGE_SHIFT;
	else
		flags |= MAP_NORESERVE;
	memory = mmap(reserve(bytes), bytes, READ_WRITE, flags | (fd < 0 ? MAP_ANONYMOUS : 0), fd,
		      0);
	if (memory == MAP_FAILED)
		exit(EXIT_UNSUPPORTED);
	madvise(memory, bytes, is_kind("thp") ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
	for (size_t page = 0; !number("fresh", 0) && page < pages; page += spacing) {
		if (is_kind("zero"))
			(void)((volatile char *)memory)[page * PAGE];
		else
			memory[page * PAGE] = 1;
	}
	if (is_kind("locked") && mlock(memory, bytes) < 0)
		exit(EXIT_UNSUPPORTED);
	if (is_kind("zero") && !maps_zero_page(memory))
		exit(EXIT_UNSUPPORTED);
	region = memory;
}

static int sleep_for_ever(void *unused)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	for (;;)
		pause();
	return 0;
}

static void map_virtual_cpu(void)
{
	int machine = ioctl(open("/dev/kvm", O_RDWR), KVM_CREATE_VM, 0);

	if (mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, ioctl(machine, KVM_CREATE_VCPU, 0), 0) ==
	    MAP_FAILED)
		exit(EXIT_UNSUPPORTED);
}

/* A pipe holds the first page, and the last of its huge page gets another protection. */
static void pin_and_split_mapping(void)
{
	int ends[2];

	require(pipe(ends) == 0 &&
			vmsplice(ends[1], &(struct iovec){ region_start(), PAGE }, 1, 0) > 0 &&
			mprotect(region_start() + HUGE_PAGE - PAGE, PAGE, PROT_READ) == 0,
		"pin");
}

static void keep_to_cpu(size_t cpu)
{
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	if (sched_setaffinity(0, sizeof(one), &one) < 0)
		exit(EXIT_UNSUPPORTED);
}

static void add_oddities(void)
{
	if (setting("cpu", NULL))
		keep_to_cpu(number("cpu", 0));
	if (number("pinned", 0))
		pin_and_split_mapping();
	if (setting("device", NULL))
		require(mmap(NULL, PAGE, PROT_READ, MAP_SHARED,
			     open(setting("device", ""), O_RDWR | O_CREAT, 0600), 0) != MAP_FAILED,
			"device");
	prepare_awkward();
	if (setting("name", NULL))
		prctl(PR_SET_NAME, setting("name", ""));
	if (is_kind("forked") && fork() == 0)
		sleep_for_ever(NULL);
	if (number("twin", 0))
		require(clone(sleep_for_ever, map_anonymous(16 * PAGE) + 16 * PAGE,
			      CLONE_VM | SIGCHLD, NULL) > 0,
			"clone");
	if (number("kvm", 0))
		map_virtual_cpu();
}

static void touch(size_t first, size_t count, size_t step)
{
	for (size_t i = first; i < first + count; i += step) {
		if (reads_only)
			(void)region[i * stride * PAGE];
		else
			region[i * stride * PAGE] = 2;
	}
}

static void *loop(void *first)
{
	for (;;)
		touch((uintptr_t)first, hot - (uintptr_t)first, threads);
	return NULL;
}

static int run_loop(void)
{
	pthread_t thread;

	for (uintptr_t first = !number("orphan", 0); first < threads; first++)
		require(!pthread_create(&thread, NULL, loop, (void *)first), "thread");
	if (number("orphan", 0))
		pthread_exit(NULL);
	return loop(NULL) != NULL;
}

static int run_count(void)
{
	volatile uint64_t *rounds = map_counter();

	for (size_t first = 0;; first = first + 512 < hot ? first + 512 : 0, ++*rounds)
		touch(first, MIN(512, hot - first), 1);
	return 0;
}

/*
 * With an odd stride and a power of two of pages, the order is scattered but still covers each
 * once.
 */
static int run_once(void)
{
	double rate = (double)number("rate", 20000), start;

	require(getchar() != EOF, "input");
	start = seconds();
	for (size_t i = 0; i < pages; i++) {
		while (seconds() < start + (double)i / rate)
			continue;
		region[i * stride % pages * PAGE] = 3;
	}
	puts("done");
	fflush(stdout);
	return sleep_for_ever(NULL);
}

/* NUMA balancing makes entries inaccessible in the same way, and keeps their bits. */
static int run_protect(void)
{
	for (int round = 0; getchar() != EOF; round++) {
		if (round % 2)
			require(mprotect(region_start(), pages * PAGE, READ_WRITE) == 0,
				"mprotect");
		touch(0, pages, 1);
		if (round % 2 == 0)
			require(mprotect(region_start(), pages * PAGE, PROT_NONE) == 0, "mprotect");
	}
	return 0;
}

static int run_visit(void)
{
	void *start = (void *)region;

	require(munmap(start, pages * PAGE) == 0 && getchar() != EOF, "input");
	require(mmap(start, pages * PAGE, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
		     0) == start,
		"mmap");
	touch(0, pages, 1);
	usleep(number("ms", 1000) * 1000);
	munmap(start, pages * PAGE);
	return usleep(number("ms", 1000) * 1000 / 2);
}

static int run_doze(void)
{
	for (;; usleep(number("ms", 1000) * 1000))
		touch(0, hot, 1);
	return 0;
}

static int run_phases(void)
{
	double end;

	require(getchar() != EOF, "input");
	for (end = seconds() + (double)number("ms", 1000) / 1e3; seconds() < end;)
		touch(0, hot, 1);
	for (;;)
		touch(hot, 2 * hot, 1);
	return 0;
}

static int run_latency(void)
{
	double start, worst_map = 0, worst_fault = 0, now;
	size_t rounds = 0;

	while (getchar() != EOF) {
		for (start = now = seconds(), worst_map = worst_fault = 0, rounds = 0;
		     now < start + (double)number("ms", 1000) / 1e3; rounds++) {
			double before = seconds(), mapped, faulted;
			volatile char *page = map_anonymous(PAGE);

			mapped = seconds();
			*page = 1;
			faulted = seconds();
			munmap((void *)page, PAGE);
			now = seconds();
			worst_map = MAX(worst_map, MAX(mapped - before, now - faulted));
			worst_fault = MAX(worst_fault, faulted - mapped);
			touch(rounds * 2048 % hot, 2048, 1);
		}
		printf("%f %f %f\n", (double)rounds / (now - start), worst_map, worst_fault);
		fflush(stdout);
	}
	return 0;
}

/* Half of a scan's touches go to the first quarter of the pages. The children share the work. */
static int run_random(void)
{
	size_t processes = number("children", 0) + 1, me = 0,
	       count = number("count", 0) / processes;
	double rate = (double)number("rate", 1) / (double)processes, start = seconds();
	bool scans = !strcmp(setting("pattern", ""), "scan");

	for (size_t i = 1; !me && i < processes; i++)
		me = fork() ? 0 : i;
	srand48((long)me);
	for (size_t i = 0; i < count; i++) {
		double draw = drand48();
		size_t skewed = (size_t)(draw * draw * draw * draw * (double)pages);
		size_t scanned = i % 2 ? (size_t)(draw * (double)pages / 4)
				       : pages / 4 + i / 2 % (pages - pages / 4);

		region[(scans ? scanned : skewed) * PAGE] = 4;
		if (i % 32 == 0 && seconds() < start + (double)i / rate)
			usleep((useconds_t)(32e6 / rate));
	}
	while (wait(NULL) > 0)
		continue;
	return 0;
}

static long major_faults(void)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	return usage.ru_majflt;
}

static int run_pressure(void)
{
	size_t step = number("step", 256);
	long in_hot = 0, start;

	require(getchar() != EOF, "input");
	touch(0, hot, 1);
	start = major_faults();
	for (size_t round = 0; round < number("rounds", 200); round++) {
		long before = major_faults();

		touch(0, hot, 1);
		in_hot += major_faults() - before;
		touch(hot + round * step % (pages - hot), step, 1);
	}
	printf("%ld %ld\n", in_hot, major_faults() - start);
	return 0;
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		int (*run)(void);
	} modes[] = { { "loop", run_loop },	    { "once", run_once },
		      { "phases", run_phases },	    { "latency", run_latency },
		      { "pressure", run_pressure }, { "churn", run_churn },
		      { "count", run_count },	    { "visit", run_visit },
		      { "family", run_family },	    { "cycle", run_cycle },
		      { "random", run_random },	    { "shuffle", run_shuffle },
		      { "protect", run_protect },   { "awkward", run_awkward },
		      { "ageing", run_ageing },	    { "doze", run_doze } };

	arguments = argv;
	pages = number("pages", 4096);
	hot = number("hot", 64);
	stride = number("stride", 1);
	threads = number("threads", 1);
	reads_only = is_kind("forked") || is_kind("zero");
	map_region();
	add_oddities();
	if (!number("quiet", 0))
		printf("%zu\n", (size_t)((uintptr_t)region / PAGE));
	fflush(stdout);
	for (size_t i = 0; argc > 1 && i < sizeof(modes) / sizeof(*modes); i++)
		if (!strcmp(argv[1], modes[i].name))
			return modes[i].run();
	return 2;
}

/*
 * The module's own interface. These run in a guest, with MODULE as the path of a module that is
 * loaded.
 */
#include "harness.h"
#include "pagetrail_ioctl.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE ((size_t)4096)
#define TABLE (512 * PAGE)
#define TABLES 40
#define NOBODY 65534

#define assert_refused(call, code)             \
	do {                                   \
		assert_int_equal((call), -1);  \
		assert_int_equal(errno, code); \
	} while (0)

static struct pagetrail_block blocks[64];

static int attach(pid_t pid)
{
	struct pagetrail_attach request = { sizeof(request), pid };
	int fd = open(PAGETRAIL_DEVICE, O_RDWR | O_CLOEXEC);

	assert_int_equal(ioctl(fd, PAGETRAIL_IOC_ATTACH, &request), 0);
	return fd;
}

static struct pagetrail_harvest whole_harvest(void)
{
	return (struct pagetrail_harvest){ .size = sizeof(struct pagetrail_harvest),
					   .end = 1ULL << 56,
					   .blocks = (uintptr_t)blocks,
					   .capacity = 64 };
}

static int try_harvest(int fd, struct pagetrail_harvest request)
{
	return ioctl(fd, PAGETRAIL_IOC_HARVEST, &request);
}

/* A buffer of three blocks makes every round resume several times. */
static void harvest_into(int fd, const volatile char *region, bool *found)
{
	struct pagetrail_harvest request = whole_harvest();

	request.start = (uintptr_t)region;
	request.end = request.start + TABLES * TABLE;
	request.capacity = 3;
	while (request.start < request.end) {
		assert_int_equal(ioctl(fd, PAGETRAIL_IOC_HARVEST, &request), 0);
		for (const struct pagetrail_block *block = blocks; block < blocks + request.count;
		     block++)
			for (size_t i = 0; i < 512; i++)
				found[(block->address - (uintptr_t)region) / PAGE + i] |=
					block->accessed[i / 64] >> i % 64 & 1;
	}
}

/* Tables go idle and wake at random, and page 7 stays in the TLB throughout. */
static void each_round_harvests_exactly_what_was_touched(void **state)
{
	static bool touched[TABLES * 512], found[TABLES * 512];
	char *wide = mmap(NULL, (TABLES + 1) * TABLE, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	volatile char *region = wide + (-(uintptr_t)wide % TABLE);
	int fd = attach(getpid());
	unsigned seed = 1;

	madvise(wide, (TABLES + 1) * TABLE, MADV_NOHUGEPAGE);
	for (int round = 0; round < 200; round++) {
		memset(touched, 0, sizeof(touched));
		memset(found, 0, sizeof(found));
		for (int i = 0; i <= round % 30; i++) {
			size_t page = i ? rand_r(&seed) % sizeof(touched) : 7;

			region[page * PAGE] = 1;
			touched[page] = true;
		}
		harvest_into(fd, region, found);
		assert_memory_equal(found, touched, sizeof(found));
	}
	close(fd);
	munmap(wide, (TABLES + 1) * TABLE);
}

static volatile char *map_tables(void)
{
	char *wide = mmap(NULL, (TABLES + 1) * TABLE, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	madvise(wide, (TABLES + 1) * TABLE, MADV_NOHUGEPAGE);
	return wide + (-(uintptr_t)wide % TABLE);
}

static struct pagetrail_scan scan_region(int fd, const volatile char *region, uint32_t flags,
					 uint64_t limit)
{
	struct pagetrail_scan request = { whole_harvest(), limit };

	request.harvest.size = sizeof(request);
	request.harvest.flags = flags;
	request.harvest.start = (uintptr_t)region;
	request.harvest.end = request.harvest.start + TABLES * TABLE;
	assert_int_equal(ioctl(fd, PAGETRAIL_IOC_SCAN, &request), 0);
	return request;
}

/* Every other table has its first two pages touched. */
static void a_scan_clears_only_if_asked_and_stops_at_its_limit(void **state)
{
	volatile char *region = map_tables();
	int fd = attach(getpid());
	struct pagetrail_scan request;
	size_t tables = 0;

	for (size_t i = 0; i < TABLES; i += 2)
		region[i * TABLE] = region[i * TABLE + PAGE] = 1;
	for (int look = 0; look < 2; look++)
		assert_int_equal(scan_region(fd, region, 0, UINT64_MAX).harvest.count, TABLES / 2);
	request = scan_region(fd, region, PAGETRAIL_CLEAR, 5);
	assert_int_equal(request.harvest.count, 3);
	assert_int_equal(request.harvest.start, (uintptr_t)region + 5 * TABLE);
	assert_int_equal(scan_region(fd, region, 0, UINT64_MAX).harvest.count, TABLES / 2 - 3);
	request = scan_region(fd, region, PAGETRAIL_SURVEY, UINT64_MAX);
	for (size_t i = 0; i < (size_t)request.harvest.count * 512; i++) {
		if (!(blocks[i / 512].accessed[i % 512 / 64] >> i % 64 & 1))
			continue;
		assert_int_equal(blocks[i / 512].address + i % 512 * TABLE,
				 (uintptr_t)region + 2 * tables++ * TABLE);
	}
	assert_int_equal(tables, TABLES / 2);
	request.harvest.flags = PAGETRAIL_CLEAR | PAGETRAIL_SURVEY;
	assert_refused(ioctl(fd, PAGETRAIL_IOC_SCAN, &request), EINVAL);
	close(fd);
}

/* In each table pages 0 to 2 are touched, and pages 1 to 3 are watched. */
static void a_sample_takes_the_watched_bits_and_no_others(void **state)
{
	static struct pagetrail_table tables[TABLES];
	struct pagetrail_sample request = {
		sizeof(request), PAGETRAIL_CLEAR, (uintptr_t)tables, TABLES, 0, UINT64_MAX
	};
	volatile char *region = map_tables();
	int fd = attach(getpid());

	for (size_t i = 0; i < TABLES; i++) {
		region[i * TABLE] = region[i * TABLE + PAGE] = region[i * TABLE + 2 * PAGE] = 1;
		tables[i] = (struct pagetrail_table){ (uintptr_t)region + i * TABLE, { 0xe } };
	}
	for (int round = 0; round < 2; round++) {
		assert_int_equal(ioctl(fd, PAGETRAIL_IOC_SAMPLE, &request), 0);
		assert_int_equal(request.done, TABLES);
		for (size_t i = 0; i < TABLES; i++) {
			assert_int_equal(tables[i].resident[0], 0x6);
			assert_int_equal(tables[i].accessed[0], round ? 0 : 0x6);
		}
	}
	assert_int_equal(scan_region(fd, region, 0, UINT64_MAX).harvest.count, TABLES);
	assert_int_equal(blocks[0].accessed[0], 0x1);
	tables[0].address = -(uint64_t)TABLE;
	assert_int_equal(ioctl(fd, PAGETRAIL_IOC_SAMPLE, &request), 0);
	assert_int_equal(tables[0].resident[0], 0);
	tables[0].address = PAGE;
	assert_refused(ioctl(fd, PAGETRAIL_IOC_SAMPLE, &request), EINVAL);
	request.tables = 0xffff888000000000;
	assert_refused(ioctl(fd, PAGETRAIL_IOC_SAMPLE, &request), EFAULT);
	close(fd);
}

static void bad_sizes_pointers_and_ranges_are_refused(void **state)
{
	struct {
		struct pagetrail_harvest request;
		uint64_t newer;
	} longer = { whole_harvest(), 0 };
	struct pagetrail_harvest good = whole_harvest(),
				 bad[8] = { good, good, good, good, good, good, good, good };
	static const int errors[8] = {
		EINVAL, E2BIG, EINVAL, EINVAL, EINVAL, EINVAL, EFAULT, EFAULT
	};
	int fd = attach(getpid());

	bad[0].size = 8;
	bad[1].size = 1 << 20;
	bad[2].flags = 1;
	bad[3].start = PAGE;
	bad[4].start = good.end + TABLE;
	bad[5].capacity = 0;
	bad[6].blocks = 16;
	bad[7].blocks = 0xffff888000000000;
	for (size_t i = 0; i < 8; i++)
		assert_refused(try_harvest(fd, bad[i]), errors[i]);
	assert_refused(ioctl(fd, PAGETRAIL_IOC_HARVEST, NULL), EFAULT);
	assert_refused(ioctl(fd, PAGETRAIL_IOC_HARVEST + 1, &good), ENOTTY);
	longer.request.size = sizeof(longer);
	longer.request.end = -(uint64_t)TABLE;
	assert_int_equal(ioctl(fd, PAGETRAIL_IOC_HARVEST, &longer), 0);
	longer.newer = 1;
	assert_refused(ioctl(fd, PAGETRAIL_IOC_HARVEST, &longer), E2BIG);
	close(fd);
}

static void sessions_are_exclusive_and_end_with_their_target(void **state)
{
	struct child *target = start_workload("loop");
	struct pagetrail_attach request = { sizeof(request), target->pid },
				kernel_thread = { sizeof(request), 2 },
				nobody = { sizeof(request), -5 };
	int first = attach(target->pid), second = open(PAGETRAIL_DEVICE, O_RDWR);

	assert_refused(ioctl(first, PAGETRAIL_IOC_ATTACH, &request), EISCONN);
	assert_refused(ioctl(second, PAGETRAIL_IOC_ATTACH, &request), EBUSY);
	assert_refused(ioctl(second, PAGETRAIL_IOC_ATTACH, &kernel_thread), ESRCH);
	assert_refused(ioctl(second, PAGETRAIL_IOC_ATTACH, &nobody), ESRCH);
	assert_refused(try_harvest(second, whole_harvest()), ENOTCONN);
	stop_children(NULL);
	assert_refused(try_harvest(first, whole_harvest()), ESRCH);
	close(first);
	close(second);
}

static void an_unprivileged_caller_is_refused_whatever_the_mode(void **state)
{
	int fd = attach(getpid());

	finish_well(start("chmod 666 " PAGETRAIL_DEVICE));
	assert_int_equal(seteuid(NOBODY), 0);
	assert_refused(open(PAGETRAIL_DEVICE, O_RDWR), EPERM);
	assert_refused(try_harvest(fd, whole_harvest()), EPERM);
	assert_int_equal(seteuid(0), 0);
	close(fd);
}

static int unload(void)
{
	return (int)syscall(SYS_delete_module, "pagetrail", O_NONBLOCK);
}

static void load(void)
{
	const char *path = getenv("MODULE");
	int fd = open(path ? path : "", O_RDONLY);

	assert_int_equal(syscall(SYS_finit_module, fd, "", 0), 0);
	close(fd);
}

/* The collector harvests without a break, so the kill finds it inside the module. */
static void kill_a_collector(unsigned after_us)
{
	pid_t target = fork(), collector;
	int fd;

	if (target == 0)
		for (;;)
			pause();
	fd = attach(target);
	collector = fork();
	if (collector == 0)
		for (;;)
			try_harvest(fd, whole_harvest());
	close(fd);
	usleep(after_us);
	assert_refused(unload(), EWOULDBLOCK);
	kill(after_us % 2 ? target : collector, SIGKILL);
	kill(after_us % 2 ? collector : target, SIGKILL);
	waitpid(collector, NULL, 0);
	waitpid(target, NULL, 0);
}

static uint64_t live_objects(const char *cache)
{
	char key[64];

	pause_ms(300);
	finish_well(start("echo 1 > /sys/kernel/slab/%s/shrink", cache));
	snprintf(key, sizeof(key), "%s ", cache);
	return read_figure("/proc/slabinfo", key);
}

/* A leak of anything that a session holds would show as a hundred more of something. */
static void kills_and_a_hundred_reloads_leak_nothing(void **state)
{
	static const char *const caches[] = { "mm_struct", "task_struct", "kmalloc-cg-4k",
					      "radix_tree_node" };
	uint64_t before[4], module_memory;

	if (access("/proc/slabinfo", R_OK) < 0)
		skip_because("this kernel does not count its objects");
	kill_a_collector(1000);
	for (size_t i = 0; i < 4; i++)
		before[i] = live_objects(caches[i]);
	module_memory = read_figure("/proc/meminfo", "VmallocUsed:");
	for (unsigned cycle = 0; cycle < 100; cycle++) {
		kill_a_collector(1000 + 101 * cycle);
		assert_int_equal(unload(), 0);
		load();
	}
	for (size_t i = 0; i < 4; i++)
		assert_in_range(live_objects(caches[i]), 0, before[i] + 60);
	assert_in_range(read_figure("/proc/meminfo", "VmallocUsed:"), 0, module_memory + 300);
}

static void auto_prefers_the_module_and_says_so(void **state)
{
	const char *output;

	assert_int_equal(
		finish(start("\"$PAGETRAIL\" record -f -o \"$SCRATCH/trace\" -- sleep 1"), &output),
		0);
	assert_non_null(strstr(output, "with the kmod backend"));
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(each_round_harvests_exactly_what_was_touched),
		live_test(a_scan_clears_only_if_asked_and_stops_at_its_limit),
		live_test(a_sample_takes_the_watched_bits_and_no_others),
		live_test(bad_sizes_pointers_and_ranges_are_refused),
		live_test(sessions_are_exclusive_and_end_with_their_target),
		live_test(an_unprivileged_caller_is_refused_whatever_the_mode),
		live_test(kills_and_a_hundred_reloads_leak_nothing),
		live_test(auto_prefers_the_module_and_says_so),
	};

	return run_live_tests(tests, argc, argv);
}

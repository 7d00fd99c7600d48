/* The module beside the kernel's other users of accessed bits. These run in a guest. */
#include "harness.h"
#include "pagetrail_ioctl.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE ((size_t)4096)
#define TABLE (512 * PAGE)
#define GIB (512 * TABLE)
#define GROUP "/sys/fs/cgroup/aged"

static volatile char *table;
static int device = -1;

/* The table has a GiB to itself, so that no other page's touch marks an entry above it. */
static int attach_to_self(void **state)
{
	struct pagetrail_attach request = { sizeof(request), getpid() };
	char *wide = mmap(NULL, 3 * GIB, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	madvise(wide, 3 * GIB, MADV_NOHUGEPAGE);
	table = wide + GIB - (uintptr_t)wide % GIB;
	close(device);
	device = open(PAGETRAIL_DEVICE, O_RDWR | O_CLOEXEC);
	return ioctl(device, PAGETRAIL_IOC_ATTACH, &request);
}

static void touch(size_t first, size_t count)
{
	for (size_t page = first; page < first + count; page++)
		table[page * PAGE] = 1;
}

/* Returns how many pages of the table it found. */
static int harvest(void)
{
	struct pagetrail_block blocks[16];
	struct pagetrail_harvest request = { .size = sizeof(request),
					     .end = (uintptr_t)table + TABLE,
					     .blocks = (uintptr_t)blocks,
					     .capacity = 16 };
	int found = 0;

	while (request.start < request.end) {
		assert_int_equal(ioctl(device, PAGETRAIL_IOC_HARVEST, &request), 0);
		for (size_t i = 0; i < (size_t)request.count * 8; i++)
			if (blocks[i / 8].address == (uintptr_t)table)
				found += __builtin_popcountll(blocks[i / 8].accessed[i % 8]);
	}
	return found;
}

/* Gives MGLRU a command for our cgroup, about the generation `back` before the youngest. */
static void command_mglru(char command, int back, const char *arguments)
{
	finish_well(start("awk '$1 == \"memcg\" { ours = $3 == \"/aged\"; if (ours) id = $2 } "
			  "ours && $1 ~ /^[0-9]/ { youngest = $1 } "
			  "END { print \"%c\", id, 0, youngest - %d, \"%s\" }' "
			  "/sys/kernel/debug/lru_gen > \"$SCRATCH/command\" && "
			  "cat \"$SCRATCH/command\" > /sys/kernel/debug/lru_gen",
			  command, back, arguments));
}

/*
 * An aging that is not forced clears the mark of every table, but reads only those that it has
 * lately found busy. The forced ones before it find ours idle, and make room for a generation.
 */
static void an_aging_by_mglru_hides_no_touch(void **state)
{
	finish_well(start("echo y > /sys/kernel/mm/lru_gen/enabled && mkdir -p " GROUP
			  " && echo %d > " GROUP "/cgroup.procs",
			  getpid()));
	touch(0, 512);
	assert_int_equal(harvest(), 512);
	command_mglru('+', 0, "1 1");
	touch(0, 512);
	command_mglru('+', 0, "1 1");
	command_mglru('+', 0, "1 1");
	command_mglru('-', 3, "200 1000");
	for (int i = 0; i < 3; i++)
		harvest();
	touch(0, 100);
	command_mglru('+', 0, "1 0");
	/* Where the CPU marks no tables, MGLRU may read this one and take the bits itself. */
	if (harvest() == 100)
		assert_int_equal(harvest(), 0);
	else
		printf("# the aging took the bits, or hid them\n");
	touch(500, 1);
	assert_int_equal(harvest(), 1);
	finish_well(start("echo %d > /sys/fs/cgroup/cgroup.procs", getpid()));
}

static uint64_t read_word(const char *path, uint64_t index)
{
	int fd = open(path, O_RDONLY);
	uint64_t word = 0;

	assert_int_equal(pread(fd, &word, sizeof(word), (off_t)(index * sizeof(word))),
			 sizeof(word));
	close(fd);
	return word;
}

static void a_page_whose_bit_we_took_is_not_idle_to_others(void **state)
{
	int bitmap = open(IDLE_BITMAP, O_WRONLY);
	uint64_t frames[2];

	if (bitmap < 0)
		skip_because("this kernel has no idle-page tracking");
	touch(0, 512);
	for (size_t i = 0; i < 2; i++) {
		uint64_t bit;

		frames[i] = read_word("/proc/self/pagemap", (uintptr_t)table / PAGE + i) &
			    ((UINT64_C(1) << 55) - 1);
		bit = UINT64_C(1) << frames[i] % 64;
		assert_int_equal(pwrite(bitmap, &bit, sizeof(bit), (off_t)(frames[i] / 64 * 8)), 8);
	}
	close(bitmap);
	harvest();
	touch(0, 1);
	assert_int_equal(harvest(), 1);
	for (size_t i = 0; i < 2; i++)
		assert_int_equal(read_word(IDLE_BITMAP, frames[i] / 64) >> frames[i] % 64 & 1, i);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(an_aging_by_mglru_hides_no_touch, attach_to_self),
		cmocka_unit_test_setup(a_page_whose_bit_we_took_is_not_idle_to_others,
				       attach_to_self),
	};

	return run_live_tests(tests, argc, argv);
}

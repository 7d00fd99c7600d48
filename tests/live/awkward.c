/*
 * Processes that are hard to stop safely. Each of the `roles` runs in a child, for ever, and counts
 * its rounds in its own word of the file `counter`, in this order:
 *
 *   x  execs from one thread of many      f  forks children that exit at once
 *   t  starts threads that exit at once   d  waits in vfork(), where no signal can stop it
 *   u  maps and reads a file, as code, from a FUSE server that is another of the children
 */
#include "workload.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define IDLE_THREADS 8
#define ROLES "xftdu"
#define FILE_NODE 2

static void *idle(void *unused)
{
	for (;;)
		pause();
	return NULL;
}

static void *exec_again(void *unused)
{
	char counter[512];

	/* The setting is the thread's, and only this thread outlives the exec. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	usleep(10000);
	snprintf(counter, sizeof(counter), "counter=%s", setting("counter", ""));
	execl("/proc/thread-self/exe", "workload", "awkward", "pages=1", "quiet=1", "again=1",
	      counter, (char *)NULL);
	return idle(NULL);
}

static void exec_from_a_thread(void)
{
	pthread_t thread;

	for (int i = 0; i < IDLE_THREADS; i++)
		pthread_create(&thread, NULL, idle, NULL);
	pthread_create(&thread, NULL, exec_again, NULL);
	idle(NULL);
}

static void fork_and_exit(void)
{
	if (fork() == 0)
		_exit(0);
	wait(NULL);
}

static void *end_at_once(void *unused)
{
	return NULL;
}

static void start_a_thread(void)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, end_at_once, NULL) == 0)
		pthread_join(thread, NULL);
}

static int sleep_briefly(void *unused)
{
	return usleep(5000);
}

static void wait_in_vfork(void)
{
	static char stack[16 * PAGE];

	clone(sleep_briefly, stack + sizeof(stack), CLONE_VM | CLONE_VFORK | SIGCHLD, NULL);
	wait(NULL);
	usleep(50000);
}

static void reply(int device, uint64_t unique, int error, const void *body, size_t size)
{
	struct fuse_out_header header = { (uint32_t)(sizeof(header) + size), error, unique };

	/* It fails if the request was interrupted, which is no matter. */
	if (writev(device, (struct iovec[]){ { &header, sizeof(header) }, { (void *)body, size } },
		   2) < 0)
		return;
}

/* Every name is one file, which holds the first page of this program. Nothing is cached. */
static void answer(int device, const struct fuse_in_header *request, const char *page)
{
	struct fuse_attr file = { .ino = FILE_NODE, .size = PAGE, .mode = S_IFREG | 0755 };
	struct fuse_attr root = { .ino = FUSE_ROOT_ID, .mode = S_IFDIR | 0755 };
	struct fuse_init_out init = { .major = 7, .minor = 31, .max_write = PAGE };
	struct fuse_entry_out entry = { .nodeid = FILE_NODE, .attr = file };
	struct fuse_attr_out attributes = { .attr = request->nodeid == FILE_NODE ? file : root };
	struct fuse_open_out opened = { 0 };

	if (request->opcode == FUSE_INIT)
		reply(device, request->unique, 0, &init, sizeof(init));
	else if (request->opcode == FUSE_LOOKUP)
		reply(device, request->unique, 0, &entry, sizeof(entry));
	else if (request->opcode == FUSE_GETATTR)
		reply(device, request->unique, 0, &attributes, sizeof(attributes));
	else if (request->opcode == FUSE_OPEN)
		reply(device, request->unique, 0, &opened, sizeof(opened));
	else if (request->opcode == FUSE_READ)
		reply(device, request->unique, 0, page, PAGE);
	else if (request->opcode != FUSE_FORGET && request->opcode != FUSE_BATCH_FORGET)
		reply(device, request->unique, -ENOSYS, NULL, 0);
}

static void serve(int device)
{
	static _Alignas(uint64_t) char request[FUSE_MIN_READ_BUFFER], page[PAGE];
	int self = open("/proc/self/exe", O_RDONLY);

	require(read(self, page, PAGE) == PAGE, "read");
	for (;;)
		if (read(device, request, sizeof(request)) > 0)
			answer(device, (const void *)request, page);
}

static bool fork_child(void)
{
	if (fork() != 0)
		return false;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return true;
}

/* The mount is in a namespace of its own, and so goes with these processes. */
static void mount_fuse(void)
{
	int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
	char options[64];

	snprintf(options, sizeof(options), "fd=%d,rootmode=40000,user_id=0,group_id=0", device);
	mkdir(setting("path", ""), 0700);
	if (device < 0 || unshare(CLONE_NEWNS) < 0 ||
	    mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) < 0 ||
	    mount("workload", setting("path", ""), "fuse", 0, options) < 0)
		exit(EXIT_UNSUPPORTED);
	if (fork_child())
		serve(device);
	close(device);
}

static void map_served_file(void)
{
	char path[512];
	volatile char *page;
	int fd;

	snprintf(path, sizeof(path), "%s/file", setting("path", ""));
	fd = open(path, O_RDONLY);
	page = mmap(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_PRIVATE, fd, 0);
	require(page != MAP_FAILED && page[1] == 'E', "mmap");
	usleep(number("ms", 10) * 1000);
	munmap((void *)page, PAGE);
	close(fd);
}

void prepare_awkward(void)
{
	if (strchr(setting("roles", ""), 'u'))
		mount_fuse();
}

int run_awkward(void)
{
	static void (*const roles[])(void) = { exec_from_a_thread, fork_and_exit, start_a_thread,
					       wait_in_vfork, map_served_file };
	volatile uint64_t *rounds = map_counter();
	size_t mine = number("again", 0) ? 0 : SIZE_MAX;

	for (size_t i = 0; mine == SIZE_MAX && i < strlen(ROLES); i++)
		if (strchr(setting("roles", ""), ROLES[i]) && fork_child())
			mine = i;
	if (mine == SIZE_MAX)
		idle(NULL);
	for (;; usleep(2000)) {
		rounds[mine]++;
		roles[mine]();
	}
}

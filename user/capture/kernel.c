#include "capture/kernel.h"

#include "capture/proc.h"

#include <fcntl.h>
#include <glob.h>
#include <linux/capability.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#define PAGEMAP_SOFT_DIRTY (UINT64_C(1) << 55)

/* A new mapping counts as soft-dirty wherever the kernel tracks that. In doubt, assume it does. */
static bool probe_soft_dirty(void)
{
	char *page = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
	int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
	uint64_t entry = 0;
	bool known = page != MAP_FAILED && pagemap >= 0 &&
		     pread(pagemap, &entry, sizeof(entry),
			   (off_t)((uintptr_t)page / PAGE_BYTES * sizeof(entry))) == sizeof(entry);

	if (page != MAP_FAILED)
		munmap(page, PAGE_BYTES);
	close_if_open(&pagemap);
	return !known || (entry & PAGEMAP_SOFT_DIRTY);
}

static bool is_enabled(const char *path, const char *disabled)
{
	struct text text = { 0 };
	bool enabled = read_text(AT_FDCWD, path, &text) == 0 && !strstr(text.v, disabled);

	free(text.v);
	return enabled;
}

static bool any_is_enabled(const char *pattern, const char *disabled, const char *except)
{
	glob_t files = { 0 };
	bool found = false;

	glob(pattern, 0, NULL, &files);
	for (size_t i = 0; i < files.gl_pathc; i++)
		found |= !(except && strstr(files.gl_pathv[i], except)) &&
			 is_enabled(files.gl_pathv[i], disabled);
	globfree(&files);
	return found;
}

static bool has_capability(int capability)
{
	int self = open_proc(getpid());
	uint64_t effective = read_status(self, "CapEff:", 16);

	close_if_open(&self);
	return effective >> capability & 1;
}

static bool can_open(const char *path, int mode)
{
	int fd = open(path, mode | O_CLOEXEC);
	bool opened = fd >= 0;

	close_if_open(&fd);
	return opened;
}

bool kernel_runs_damon(void)
{
	return any_is_enabled("/sys/kernel/mm/damon/admin/kdamonds/*/state", "off", NULL) ||
	       any_is_enabled("/sys/module/damon_*/parameters/enabled", "N", NULL);
}

bool kernel_has_mglru(void)
{
	return is_enabled("/sys/kernel/mm/lru_gen/enabled", "0x0000");
}

bool kernel_loads_modules(void)
{
	return access("/proc/modules", F_OK) == 0 &&
	       !is_enabled("/proc/sys/kernel/modules_disabled", "0");
}

const char *kernel_module_advice(void)
{
	return kernel_loads_modules() ? "; use the kernel module" : "";
}

bool kernel_hides_memory(void)
{
	struct text text = { 0 };
	bool hides = read_text(AT_FDCWD, "/sys/kernel/security/lockdown", &text) == 0 &&
		     strstr(text.v, "[confidentiality]");

	free(text.v);
	return hides;
}

/* The ids in /proc are those of the namespace that mounted it, and system calls take ours. */
int kernel_check_proc(void)
{
	struct text status = { 0 };
	const char *ids = read_text(AT_FDCWD, "/proc/self/status", &status) == 0 ? status.v : NULL;
	bool is_ours = ids && find_counter(&status, "Pid:") == (uint64_t)getpid();

	/* NSpid has an id for each namespace, from that of /proc down to ours. */
	ids = ids ? strstr(ids, "\nNSpid:\t") : NULL;
	if (ids && strpbrk(ids + strlen("\nNSpid:\t"), "\t\n")[0] == '\t')
		is_ours = false;
	free(status.v);
	return is_ours ? 0
		       : fail(EINVAL,
			      "/proc is missing, or is that of another PID namespace, where "
			      "the same ids mean other processes; mount a new one, as "
			      "unshare --mount-proc does");
}

struct kernel_facts kernel_probe(void)
{
	return (struct kernel_facts){
		.has_soft_dirty = probe_soft_dirty(),
		.has_small_thp =
			any_is_enabled("/sys/kernel/mm/transparent_hugepage/hugepages-*kB/enabled",
				       "[never]", "-2048kB"),
		.runs_damon = kernel_runs_damon(),
		.has_mglru = kernel_has_mglru(),
		.can_advise = has_capability(CAP_SYS_NICE),
		.has_idle_tracking = can_open(IDLE_BITMAP_PATH, O_WRONLY),
		.shows_page_flags = can_open(PAGE_FLAGS_PATH, O_RDONLY),
		.has_modules = kernel_loads_modules(),
		.is_locked_down = is_enabled("/sys/kernel/security/lockdown", "[none]"),
		.lists_children = access("/proc/thread-self/children", F_OK) == 0,
	};
}

bool kernel_has_swap(void)
{
	struct sysinfo system;

	return sysinfo(&system) == 0 && system.totalswap > 0;
}

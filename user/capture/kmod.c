/* The backend that drives the kernel module. */
#include "capture/target.h"
#include "pagetrail_ioctl.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define BUFFER_BLOCKS 4096
#define ADDRESS_LIMIT (UINT64_C(1) << 56)

struct kmod {
	struct backend backend;
	struct pagetrail_block blocks[BUFFER_BLOCKS];
};

static int open_device(void)
{
	int fd = open(PAGETRAIL_DEVICE, O_RDWR | O_CLOEXEC);

	if (fd >= 0)
		return fd;
	if (errno == ENOENT || errno == ENODEV || errno == ENXIO)
		return fail(
			ENODEV,
			"the pagetrail module is not loaded; load it with sudo modprobe pagetrail");
	if (errno == EACCES || errno == EPERM)
		return fail(EPERM,
			    "the pagetrail module needs CAP_SYS_ADMIN; run pagetrail with sudo");
	return fail_errno("cannot open " PAGETRAIL_DEVICE);
}

static int open_kmod(const struct backend_options *options, struct backend **backend)
{
	struct pagetrail_version version = { .size = sizeof(version) };
	int fd = open_device(), result;
	struct kmod *kmod;

	TRY(fd);
	result = ioctl(fd, PAGETRAIL_IOC_VERSION, &version);
	close(fd);
	if (result < 0 || version.version < PAGETRAIL_ABI_VERSION)
		return fail(ENOTSUP, "the loaded pagetrail module is too old; load the one that "
				     "came with this program");
	kmod = calloc(1, sizeof(*kmod));
	if (!kmod)
		return fail_memory();
	*backend = &kmod->backend;
	return 0;
}

static void close_kmod(struct backend *backend)
{
	free(backend);
}

static int attach(struct backend *backend, struct target *target)
{
	struct pagetrail_attach request = { .size = sizeof(request), .pid = target->thread };

	TRY(target->handle = open_device());
	if (ioctl(target->handle, PAGETRAIL_IOC_ATTACH, &request) == 0)
		return 0;
	if (errno == EBUSY)
		return target_fail_busy(target);
	return errno == ESRCH ? -ESRCH
			      : fail_errno("the module cannot attach to process %d", target->pid);
}

static int harvest(struct backend *backend, struct target *target, struct harvest *result)
{
	struct kmod *kmod = (struct kmod *)backend;
	struct pagetrail_harvest request = { .size = sizeof(request),
					     .end = ADDRESS_LIMIT,
					     .blocks = (uintptr_t)kmod->blocks,
					     .capacity = BUFFER_BLOCKS };

	while (request.start < request.end) {
		if (ioctl(target->handle, PAGETRAIL_IOC_HARVEST, &request) < 0)
			return errno == ESRCH ? -ESRCH
					      : fail_errno("the module cannot harvest process %d",
							   target->pid);
		for (const struct pagetrail_block *block = kmod->blocks;
		     block < kmod->blocks + request.count; block++)
			TRY(harvest_add(result, block->address, block->huge_pages,
					block->accessed));
	}
	result->resident = MAX(request.resident, pageset_count(&result->accessed));
	return 0;
}

const struct backend_type backend_kmod = {
	.name = "kmod",
	.open = open_kmod,
	.close = close_kmod,
	.attach = attach,
	.read = harvest,
};

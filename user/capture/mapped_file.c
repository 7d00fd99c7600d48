#include "capture/mapped_file.h"

#include "capture/pagemap.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#define HUGE_PAGE_BYTES (PAGETRAIL_HUGE_PAGES * PAGE_BYTES)

/*
 * map_files reaches the very file, even deleted or in another mount namespace,
 * but needs privilege. A path counts only if it still leads to the same inode.
 */
static int open_mapped_file(const struct file_finder *finder,
			    const struct pagetrail_mapping *mapping, uint64_t inode)
{
	char path[PATH_MAX];
	struct stat status;
	int fd;

	if (finder->is_stopped)
		return -1;
	snprintf(path, sizeof(path), "map_files/%" PRIx64 "-%" PRIx64, mapping->start,
		 mapping->end);
	fd = open_regular_file(finder->directory, path);
	snprintf(path, sizeof(path), "root%s", mapping->path);
	for (int attempt = 0; fd < 0 && attempt < 2 && *mapping->path == '/'; attempt++) {
		fd = open_regular_file(finder->directory, attempt ? mapping->path : path);
		if (fd >= 0 && (fstat(fd, &status) < 0 || status.st_ino != inode))
			close_if_open(&fd);
	}
	return fd;
}

uint64_t shared_memory_device(void)
{
	static uint64_t device;
	struct stat status;
	int fd = device ? -1 : memfd_create("pagetrail", MFD_CLOEXEC);

	if (fd >= 0 && fstat(fd, &status) == 0)
		device = status.st_dev;
	close_if_open(&fd);
	return device;
}

/* Whether the type of the device's file system starts so. Asking the file itself could wait. */
static bool has_type(struct file_finder *finder, uint64_t device, const char *start)
{
	char wanted[32], *line, *type;

	if (!finder->mounts.n && read_text(finder->directory, "mountinfo", &finder->mounts) < 0)
		return false;
	snprintf(wanted, sizeof(wanted), " %u:%u /", major(device), minor(device));
	line = strstr(finder->mounts.v, wanted);
	type = line ? strstr(line, " - ") : NULL;
	return type && !strncmp(type + strlen(" - "), start, strlen(start));
}

/*
 * A FUSE mount is in no list once it has been detached, or if it lies outside the process's root.
 */
static bool may_be_fuse(struct file_finder *finder, uint64_t device)
{
	return has_type(finder, device, "fuse") ||
	       (!major(device) && device != shared_memory_device() &&
		!has_type(finder, device, ""));
}

bool file_is_in_memory(struct file_finder *finder, uint64_t device)
{
	return !major(device) &&
	       (device == shared_memory_device() || has_type(finder, device, "tmpfs ") ||
		has_type(finder, device, "ramfs "));
}

bool file_is_hugetlb(struct file_finder *finder, const struct pagetrail_mapping *mapping,
		     const struct pagetrail_object *object)
{
	struct statfs system;
	bool found;
	int fd;

	if (major(object->device) || (mapping->start | mapping->end) % HUGE_PAGE_BYTES ||
	    object->device == shared_memory_device() || has_type(finder, object->device, "fuse"))
		return false;
	fd = open_mapped_file(finder, mapping, object->inode);
	if (fd < 0)
		return read_status(finder->directory, "HugetlbPages:", 10) > 0;
	found = fstatfs(fd, &system) == 0 && (uint32_t)system.f_type == HUGETLBFS_MAGIC;
	close(fd);
	return found;
}

static bool read_at(int directory, const char *name, void *bytes, size_t count, uint64_t offset)
{
	int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
	bool is_read = fd >= 0 && pread(fd, bytes, count, (off_t)offset) == (ssize_t)count;

	close_if_open(&fd);
	return is_read;
}

/* Linkers put the note in a file's first page. Reading it sets no accessed bit. */
static struct build_id read_id_in_memory(int directory, const struct pagetrail_mapping *mapping)
{
	_Alignas(uint64_t) char page[PAGE_BYTES];
	struct build_id id;
	uint64_t entry = 0;
	Elf *elf = NULL;

	elf_version(EV_CURRENT);
	if (!mapping->offset &&
	    read_at(directory, "pagemap", &entry, sizeof(entry),
		    (mapping->start >> PAGE_SHIFT) * sizeof(entry)) &&
	    (entry & PAGEMAP_PRESENT) &&
	    read_at(directory, "mem", page, sizeof(page), mapping->start))
		elf = elf_memory(page, sizeof(page));
	id = elf_build_id(elf);
	elf_end(elf);
	return id;
}

/* Only code is opened. A request that a FUSE server has taken cannot be ended, even by SIGKILL. */
struct build_id file_build_id(struct file_finder *finder, const struct pagetrail_mapping *mapping,
			      const struct pagetrail_object *object)
{
	bool is_code = mapping->permissions & PAGETRAIL_EXECUTE;
	struct build_id id;
	Elf *elf;
	int fd;

	if ((is_code || !(mapping->offset || (mapping->permissions & PAGETRAIL_SHARED))) &&
	    may_be_fuse(finder, object->device))
		return read_id_in_memory(finder->directory, mapping);
	fd = is_code ? open_mapped_file(finder, mapping, object->inode) : -1;
	elf = fd < 0 ? NULL : elf_open(fd);
	id = elf_build_id(elf);
	elf_end(elf);
	close_if_open(&fd);
	return id;
}

#include "capture/counters.h"

#include "base/clock.h"
#include "base/random.h"
#include "capture/kernel.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define PERIOD_MIN SECOND
/* Each kind of reading is followed by a rest this many times as long. */
#define REST 2000
/* Open files are measured once the targets have read this much. */
#define SCAN_FROM_BYTES (8 * MIB)

/* Returns whether it has the memory controller of cgroup v2. */
static bool read_cgroup(struct counter_reader *reader, const char *cgroup,
			struct pagetrail_counters *counters)
{
	struct text text = { 0 };
	char path[PATH_MAX];
	bool has_memory;

	snprintf(path, sizeof(path), "%s/memory.stat", cgroup);
	has_memory = read_text(AT_FDCWD, path, &text) == 0 && strstr(text.v, "\npagetables ");
	if (has_memory) {
		uint64_t refaults = 1 + find_counter(&text, "workingset_refault_anon ") +
				    find_counter(&text, "workingset_refault_file ");

		counters->kernel = (find_counter(&text, "kernel ") + find_counter(&text, "sock ")) /
				   PAGE_BYTES;
		counters->unmapped_cache = subtract_or_zero(find_counter(&text, "file "),
							    find_counter(&text, "file_mapped ")) /
					   PAGE_BYTES;
		counters->refaults =
			reader->refaults ? subtract_or_zero(refaults, reader->refaults) : 0;
		reader->refaults = refaults;
		counters->shared = find_counter(&text, "shmem ") / PAGE_BYTES;
		snprintf(path, sizeof(path), "%s/memory.swap.current", cgroup);
		if (read_text(AT_FDCWD, path, &text) == 0)
			counters->swapped = find_counter(&text, "") / PAGE_BYTES;
	}
	free(text.v);
	return has_memory;
}

static void add_process(const struct target *target, struct pagetrail_counters *counters)
{
	struct text status = { 0 };

	if (read_text(target->thread_directory, "status", &status) == 0) {
		counters->kernel += find_counter(&status, "VmPTE:") * KIB / PAGE_BYTES;
		counters->swapped += find_counter(&status, "VmSwap:") * KIB / PAGE_BYTES;
	}
	free(status.v);
}

/* A process's count takes in that of each child that it has reaped, so this can count twice. */
static uint64_t bytes_read_since(struct target *target)
{
	struct text text = { 0 };
	uint64_t before = target->read_bytes;
	bool counts = before || target->started_in_recording;

	if (read_text(target->directory, "io", &text) == 0)
		target->read_bytes = find_counter(&text, "rchar:") + 1;
	free(text.v);
	return counts ? subtract_or_zero(target->read_bytes, before) : 0;
}

static bool is_mapped(const struct pagetrail_space *space, const struct statx *file)
{
	for (size_t i = 0; i < space->mapping_count; i++)
		if (space->objects[i].inode == file->stx_ino)
			return true;
	return false;
}

/* A descriptor's link has the permission to read if the file was opened for that. */
static int add_open_file(const struct target *target, int descriptors, const char *name,
			 struct map *sizes)
{
	struct statx link, file;

	if (statx(descriptors, name, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO | STATX_BLOCKS,
		  &file) < 0 ||
	    !S_ISREG(file.stx_mode) || !file.stx_blocks || is_mapped(target->maps.space, &file) ||
	    statx(descriptors, name, AT_SYMLINK_NOFOLLOW, STATX_MODE, &link) < 0 ||
	    !(link.stx_mode & S_IRUSR))
		return 0;
	return map_set(sizes, mix64(makedev(file.stx_dev_major, file.stx_dev_minor)) + file.stx_ino,
		       file.stx_blocks * 512 / PAGE_BYTES + 1);
}

static int add_open_files(const struct target *target, struct map *sizes)
{
	int fd = openat(target->thread_directory, "fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC),
	    error = 0;
	DIR *listing = fd < 0 ? NULL : fdopendir(fd);

	if (!listing) {
		close_if_open(&fd);
		return 0;
	}
	for (const struct dirent *entry; !error && (entry = readdir(listing));)
		error = add_open_file(target, fd, entry->d_name, sizes);
	closedir(listing);
	return error;
}

/* Sockets and pipes count as read too, so reading means page cache only where files are open. */
static int measure_open_files(struct counter_reader *reader, const struct target_set *set)
{
	struct map sizes = { 0 };
	struct u64s files = { 0 };
	uint64_t start = now_ns();
	int error = 0;

	for (size_t i = 0; !error && i < set->targets.n; i++)
		if (set->targets.v[i]->backend && set->targets.v[i]->maps.space)
			error = add_open_files(set->targets.v[i], &sizes);
	if (!error)
		error = map_keys(&sizes, &files);
	reader->unscanned = reader->open_file_pages = 0;
	vec_for_each(file, &files)
		reader->open_file_pages += map_get(&sizes, *file) - 1;
	reader->files_due_ns = start + REST * (now_ns() - start);
	map_free(&sizes);
	free(files.v);
	return error;
}

int counters_read(struct counter_reader *reader, struct target_set *set, bool is_last,
		  struct pagetrail_counters *counters)
{
	uint64_t start = now_ns(), read_bytes = 0;
	bool from_cgroup;

	if (start < reader->due_ns && !is_last)
		return 0;
	from_cgroup = set->cgroup && read_cgroup(reader, set->cgroup, counters);
	counters->flags = PAGETRAIL_COUNTED | (from_cgroup ? PAGETRAIL_OF_CGROUP : 0) |
			  (kernel_has_swap() ? PAGETRAIL_HAS_SWAP : 0);
	vec_for_each(target, &set->targets) {
		if (!(*target)->backend)
			continue;
		read_bytes += bytes_read_since(*target);
		if (!from_cgroup)
			add_process(*target, counters);
	}
	reader->due_ns = start + MAX(REST * (now_ns() - start), PERIOD_MIN);
	reader->unscanned += read_bytes;
	if (reader->unscanned >= SCAN_FROM_BYTES && start >= reader->files_due_ns)
		TRY(measure_open_files(reader, set));
	counters->read = read_bytes / PAGE_BYTES;
	counters->open_files = reader->open_file_pages;
	return 0;
}

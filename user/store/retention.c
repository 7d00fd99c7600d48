#include "store/retention.h"

#include "base/clock.h"
#include "base/sort.h"
#include "store/cgroup_directory.h"
#include "trace/segments.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* This part of a limit is kept free, so that the directories need not be listed at each write. */
#define SLACK_ONE_IN 16
#define PERIOD_MAX (600 * SECOND)
/* While the open segments alone exceed the limit, it is applied after this many more bytes. */
#define ROOM_BYTES_MIN (4 * KIB)

struct stored_segment {
	uint64_t written_unix_ns, bytes, number;
	const char *directory;
	bool is_newest; /* in its directory */
};

struct listing {
	VEC(char *) directories;
	VEC(struct stored_segment) segments;
	struct u64s numbers;
	uint64_t bytes;
};

uint64_t disk_allowance(const char *directory, uint64_t held_bytes, size_t segments)
{
	struct statvfs disk;
	uint64_t occupied, within_reach;

	if (!held_bytes || statvfs(directory, &disk) < 0)
		return UINT64_MAX;
	/* A file takes whole blocks. */
	occupied = held_bytes + segments * disk.f_frsize;
	if (occupied <= (disk.f_blocks - disk.f_bfree) * disk.f_frsize / 2)
		return UINT64_MAX;
	within_reach = occupied + disk.f_bavail * disk.f_frsize;
	within_reach -= within_reach / SLACK_ONE_IN;
	return (uint64_t)((double)held_bytes * ratio((double)within_reach, (double)occupied));
}

static int list_directory(struct listing *listing, const char *root, const char *directory)
{
	if (!cgroup_directory_is_original(root, directory) ||
	    segments_list(directory, &listing->numbers) < 0)
		return 0;
	vec_for_each(number, &listing->numbers) {
		struct stat status;

		if (lstat(segment_path(directory, *number).text, &status) < 0)
			continue;
		TRY(vec_push(&listing->segments,
			     (struct stored_segment){
				     .written_unix_ns = status.st_mtim.tv_sec * SECOND +
							status.st_mtim.tv_nsec,
				     .bytes = status.st_size,
				     .number = *number,
				     .directory = directory,
				     .is_newest = number ==
						  listing->numbers.v + listing->numbers.n - 1 }));
		listing->bytes += status.st_size;
	}
	return 0;
}

static int add_directory(struct listing *listing, const char *root, const char *name)
{
	char **path;

	TRY(vec_push(&listing->directories, NULL));
	path = &listing->directories.v[listing->directories.n - 1];
	if (asprintf(path, "%s%s%s", root, root[strlen(root) - 1] == '/' ? "" : "/", name) >= 0)
		return list_directory(listing, root, *path);
	*path = NULL;
	return fail_memory();
}

static int list_segments(struct listing *listing, const char *root)
{
	DIR *entries = opendir(root);
	int error = 0;

	if (!entries)
		return fail_errno("cannot list %s", root);
	for (const struct dirent *entry; !error && (entry = readdir(entries));)
		if (entry->d_type != DT_LNK && strcmp(entry->d_name, ".") != 0 &&
		    strcmp(entry->d_name, "..") != 0)
			error = add_directory(listing, root, entry->d_name);
	closedir(entries);
	return error;
}

/* A directory must lose its segments from the front, whatever the clock has done. */
static void order_times(struct listing *listing)
{
	for (size_t i = listing->segments.n; i-- > 1;) {
		struct stored_segment *later = &listing->segments.v[i], *earlier = later - 1;

		if (earlier->directory == later->directory)
			earlier->written_unix_ns = MIN(earlier->written_unix_ns,
						       subtract_or_zero(later->written_unix_ns, 1));
	}
}

static int compare_times(const void *a, const void *b)
{
	return compare_u64(((const struct stored_segment *)a)->written_unix_ns,
			   ((const struct stored_segment *)b)->written_unix_ns);
}

/* Returns whether it did. A file whose header cannot be read may not be ours. */
static int delete_segment(const struct stored_segment *segment)
{
	struct segment_path path = segment_path(segment->directory, segment->number);
	struct trace_header header;

	if (segment_read_header(segment->directory, segment->number, &header) < 0)
		return false;
	return unlink(path.text) < 0 ? fail_errno("cannot delete %s", path.text) : true;
}

/* A recorder holds the lock of a directory for as long as it writes there. */
static int delete_last_segment(const struct stored_segment *segment)
{
	int directory = open(segment->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC), deleted = 0;

	if (directory < 0)
		return 0;
	if (flock(directory, LOCK_EX | LOCK_NB) == 0)
		deleted = delete_segment(segment);
	if (deleted > 0 && unlinkat(directory, CGROUP_MARK, 0) == 0)
		rmdir(segment->directory);
	close(directory);
	return deleted;
}

static int trim(struct retention *retention, struct listing *listing)
{
	uint64_t most = MIN(retention->most_bytes ? retention->most_bytes : UINT64_MAX,
			    disk_allowance(retention->root, listing->bytes, listing->segments.n));
	uint64_t oldest = retention->most_age_ns ? subtract_or_zero(clock_ns(CLOCK_REALTIME),
								    retention->most_age_ns)
						 : 0;

	order_times(listing);
	if (listing->segments.n)
		qsort(listing->segments.v, listing->segments.n, sizeof(*listing->segments.v),
		      compare_times);
	vec_for_each(segment, &listing->segments) {
		int deleted;

		if (listing->bytes <= most - most / SLACK_ONE_IN &&
		    segment->written_unix_ns >= oldest)
			break;
		TRY(deleted = (segment->is_newest ? delete_last_segment : delete_segment)(segment));
		listing->bytes -= deleted ? segment->bytes : 0;
	}
	/* The disk's allowance can come into force as we grow, so look again by twice the size. */
	retention->room_bytes =
		MAX(MIN(subtract_or_zero(most, listing->bytes), listing->bytes), ROOM_BYTES_MIN);
	return 0;
}

static bool has_limit(const struct retention *retention)
{
	return retention->root && (retention->most_bytes || retention->most_age_ns);
}

uint64_t retention_due_ns(const struct retention *retention)
{
	if (!has_limit(retention))
		return UINT64_MAX;
	return retention->written_bytes >= retention->room_bytes ? 0 : retention->due_ns;
}

int retention_apply(struct retention *retention)
{
	uint64_t period =
		retention->most_age_ns ? retention->most_age_ns / SLACK_ONE_IN : PERIOD_MAX;
	struct listing listing = { 0 };
	int error;

	if (!has_limit(retention))
		return 0;
	retention->due_ns = now_ns() + MIN(period, PERIOD_MAX);
	retention->written_bytes = 0;
	retention->room_bytes = UINT64_MAX;
	error = list_segments(&listing, retention->root);
	if (!error)
		error = trim(retention, &listing);
	vec_for_each(directory, &listing.directories)
		free(*directory);
	free(listing.directories.v);
	free(listing.segments.v);
	free(listing.numbers.v);
	return error;
}

#include "base/outfile.h"

#include "base/clock.h"
#include "base/random.h"
#include "base/units.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

void give_to_invoking_user(int fd)
{
	const char *user = getenv("SUDO_UID"), *group = getenv("SUDO_GID");
	uint64_t uid, gid;

	if (geteuid() != 0 || !user || !group || parse_count(user, &uid) < 0 ||
	    parse_count(group, &gid) < 0)
		return;
	if (fchown(fd, uid, gid) < 0)
		notice("the output stays root's: %s", strerror(errno));
}

static int open_parent(const char *path, int flags)
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%s", path);
	return open(dirname(copy), flags | O_CLOEXEC, 0600);
}

static int name_temporary(struct outfile *file)
{
	uint32_t unique = mix64(now_ns() ^ ((uint64_t)getpid() << 40));

	if (asprintf(&file->temporary, "%s.part-%08x", file->path, unique) >= 0)
		return 0;
	file->temporary = NULL;
	return fail_memory();
}

static int fail_exists(const struct outfile *file)
{
	return fail(EEXIST, "%s already exists; choose another name, or pass --force to replace it",
		    file->path);
}

static int fail_create(const struct outfile *file)
{
	int code = errno;

	if (code == EEXIST)
		return fail_exists(file);
	return fail(-negative(code),
		    "cannot create %s: %s; choose a directory that you can write to", file->path,
		    strerror(code));
}

/* /dev/stdout and its like lead to a file that is already open, and must not be replaced. */
static bool names_descriptor(const char *path)
{
	return !strncmp(path, "/dev/std", 8) || !strncmp(path, "/dev/fd/", 8) ||
	       !strncmp(path, "/proc/self/fd/", 14);
}

static int open_descriptor(struct outfile *file)
{
	struct stat status;
	bool exists = stat(file->path, &status) == 0;

	if (!strcmp(file->path, "-")) {
		file->is_stream = true;
		file->fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3);
	} else if (exists && S_ISDIR(status.st_mode)) {
		return fail(EISDIR, "%s is a directory; name a file", file->path);
	} else if (exists && (S_ISCHR(status.st_mode) || S_ISFIFO(status.st_mode) ||
			      names_descriptor(file->path))) {
		file->is_stream = true;
		file->fd = open(file->path, O_WRONLY | O_APPEND | O_CLOEXEC);
	} else if (exists && !S_ISREG(status.st_mode)) {
		return fail(EINVAL, "%s is not a regular file; choose another name", file->path);
	} else if (!file->replace && lstat(file->path, &status) == 0) {
		return fail_exists(file);
	} else {
		file->fd = open_parent(file->path, O_TMPFILE | O_WRONLY);
		if (file->fd < 0 && errno == EOPNOTSUPP) {
			TRY(name_temporary(file));
			file->fd = open(file->temporary, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC,
					0600);
		}
	}
	return file->fd < 0 ? fail_create(file) : 0;
}

int outfile_open(const char *path, bool replace, struct outfile **file)
{
	struct outfile *opened = calloc(1, sizeof(*opened));
	int error;

	if (!opened)
		return fail_memory();
	*opened = (struct outfile){ .path = strdup(path), .fd = -1, .replace = replace };
	error = opened->path ? open_descriptor(opened) : fail_memory();
	if (error < 0) {
		outfile_close(opened);
		return error;
	}
	*file = opened;
	return 0;
}

int write_all(int fd, const void *bytes, size_t count)
{
	const char *at = bytes;

	while (count) {
		ssize_t written = write(fd, at, count);

		if (written < 0 && errno != EINTR)
			return negative(errno);
		if (written > 0) {
			at += written;
			count -= written;
		}
	}
	return 0;
}

static int fail_write(const struct outfile *file)
{
	int code = errno;

	return fail(-negative(code), "cannot write %s: %s%s",
		    strcmp(file->path, "-") != 0 ? file->path : "standard output", strerror(code),
		    code == ENOSPC || code == EDQUOT ? "; free some space or write elsewhere" : "");
}

int outfile_write(struct outfile *file, const void *bytes, size_t count)
{
	if (write_all(file->fd, bytes, count) < 0)
		return fail_write(file);
	file->size += count;
	return 0;
}

int outfile_sync(struct outfile *file)
{
	return file->is_stream || fdatasync(file->fd) == 0 ? 0 : fail_write(file);
}

static int link_unnamed(const struct outfile *file, const char *name)
{
	char own[32];

	snprintf(own, sizeof(own), "/proc/self/fd/%d", file->fd);
	return linkat(AT_FDCWD, own, AT_FDCWD, name, AT_SYMLINK_FOLLOW) < 0 ? fail_create(file) : 0;
}

static int rename_temporary(struct outfile *file)
{
	if (!file->replace && access(file->path, F_OK) == 0)
		return fail_exists(file);
	if (rename(file->temporary, file->path) < 0)
		return fail_create(file);
	free(file->temporary);
	file->temporary = NULL;
	return 0;
}

int outfile_publish(struct outfile *file)
{
	int directory;

	if (file->is_stream || file->published)
		return 0;
	/* A link cannot replace a file, so a replacement goes by way of another name. */
	if (file->replace && !file->temporary) {
		TRY(name_temporary(file));
		TRY(link_unnamed(file, file->temporary));
	}
	TRY(file->temporary ? rename_temporary(file) : link_unnamed(file, file->path));
	file->published = true;
	give_to_invoking_user(file->fd);
	directory = open_parent(file->path, O_RDONLY | O_DIRECTORY);
	if (directory >= 0) {
		fsync(directory);
		close(directory);
	}
	return 0;
}

void outfile_close(struct outfile *file)
{
	if (!file)
		return;
	if (file->fd >= 0) {
		if (file->temporary)
			unlink(file->temporary);
		close(file->fd);
	}
	free(file->temporary);
	free(file->path);
	free(file);
}

int outfile_print(struct outfile *file, void (*print)(FILE *out, const void *subject),
		  const void *subject)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	int error;

	if (!out)
		return fail_memory();
	print(out, subject);
	error = fclose(out) == 0 ? outfile_write(file, text, size) : fail_memory();
	free(text);
	return error;
}

int open_scratch_file(void)
{
	const char *directory = getenv("TMPDIR");
	char path[PATH_MAX];
	int fd;

	/* /tmp is often memory, which is what spilling is meant to spare. */
	if (!directory || !*directory)
		directory = "/var/tmp";
	snprintf(path, sizeof(path), "%s/pagetrail-XXXXXX", directory);
	fd = mkostemp(path, O_CLOEXEC);
	if (fd < 0)
		return fail_errno("cannot create a scratch file in %s (TMPDIR chooses the place)",
				  directory);
	unlink(path);
	return fd;
}

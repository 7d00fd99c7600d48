#include "store/cgroup_directory.h"

#include "base/outfile.h"
#include "base/random.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

/* A longer name is cut here, and ends in a hash of all of it. */
#define NAME_KEPT 220

int cgroup_directory_make_root(const char *root)
{
	bool is_new = mkdir(root, 0700) == 0;
	int fd = is_new || errno == EEXIST ? open(root, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;

	if (fd < 0)
		return fail_errno("%s: --each-cgroup needs a directory here", root);
	if (is_new)
		give_to_invoking_user(fd);
	close(fd);
	return faccessat(AT_FDCWD, root, W_OK, AT_EACCESS) < 0 && errno == EROFS
		       ? fail_errno("cannot write to %s", root)
		       : 0;
}

char *cgroup_directory_path(const char *root, const char *name)
{
	char escaped[NAME_MAX + 1] = "", *path;
	const char *at = name;
	size_t length = 0;

	for (; *at && length < NAME_KEPT; at++) {
		bool needs_escape = *at == '/' || *at == '%' || (at == name && *at == '.');

		length += snprintf(escaped + length, 4, needs_escape ? "%%%02X" : "%c", *at);
	}
	if (*at || !length)
		snprintf(escaped + length, sizeof(escaped) - length, "%%%016" PRIx64,
			 hash_text(0, name));
	return asprintf(&path, "%s%s%s/", root, root[strlen(root) - 1] == '/' ? "" : "/", escaped) <
			       0
		       ? NULL
		       : path;
}

int cgroup_directory_claim(int directory, const char *cgroup)
{
	int fd = openat(directory, CGROUP_MARK, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
	char wanted[PATH_MAX], found[PATH_MAX] = "";
	int length = snprintf(wanted, sizeof(wanted), "%s\n", cgroup), error = 0;
	ssize_t got = fd < 0 ? -1 : read(fd, found, sizeof(found) - 1);

	if (got < 0 || (!got && write_all(fd, wanted, MIN(length, PATH_MAX - 1)) < 0))
		error = fail_errno("cannot write the file '" CGROUP_MARK "'");
	else if (got && strcmp(found, wanted) != 0)
		error = fail(EEXIST, "it holds the recording of %.*s; choose another directory",
			     (int)strcspn(found, "\n"), found);
	if (!got)
		give_to_invoking_user(fd);
	if (fd >= 0)
		close(fd);
	return error;
}

bool cgroup_directory_is_original(const char *root, const char *directory)
{
	char mark[PATH_MAX], cgroup[PATH_MAX] = "";
	bool is_original = false;
	size_t length = strlen(directory);
	int fd;

	snprintf(mark, sizeof(mark), "%s/" CGROUP_MARK, directory);
	fd = open(mark, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	if (fd < 0)
		return false;
	if (read(fd, cgroup, sizeof(cgroup) - 1) > 0) {
		cgroup[strlen(cgroup) - !!*cgroup] = 0;
		/* The pattern decides where in the cgroup's path the directory's name starts. */
		for (const char *at = cgroup; !is_original && at <= cgroup + strlen(cgroup); at++) {
			char *path = at == cgroup || at[-1] == '/' || !*at
					     ? cgroup_directory_path(root, at)
					     : NULL;

			is_original = path && strlen(path) == length + 1 &&
				      !strncmp(path, directory, length);
			free(path);
		}
	}
	close(fd);
	return is_original;
}

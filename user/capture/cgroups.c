#include "capture/cgroups.h"

#include "capture/proc.h"

#include <fcntl.h>
#include <fts.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *const roots[] = { "/sys/fs/cgroup/", "/sys/fs/cgroup/unified/",
				     "/sys/fs/cgroup/systemd/" };

/* The directory is the root, and then the first `length` bytes of the name. */
static bool is_cgroup(const char *root, const char *name, size_t length)
{
	char procs[PATH_MAX];

	return snprintf(procs, sizeof(procs), "%s%.*s/cgroup.procs", root, (int)length, name) <
		       PATH_MAX &&
	       access(procs, F_OK) == 0;
}

/* What must go before that part of a name to make it a cgroup's directory, or NULL. */
static const char *find_root(const char *name, size_t length)
{
	if (length && is_cgroup("", name, length))
		return "";
	for (size_t i = 0; i < ARRAY_SIZE(roots); i++)
		if (is_cgroup(roots[i], name, length))
			return roots[i];
	return NULL;
}

int cgroup_resolve(const char *name, char **path)
{
	const char *root = find_root(name, strlen(name));
	char whole[PATH_MAX];

	if (!root)
		return fail(ENOENT,
			    "%s is not a cgroup; give a directory under /sys/fs/cgroup, such as "
			    "system.slice/redis-server.service",
			    name);
	snprintf(whole, sizeof(whole), "%s%s", root, name);
	*path = realpath(whole, NULL);
	return *path ? 0 : fail_errno("cannot resolve %s", whole);
}

/* An instance of a template is in a slice named after that, in which a dash has to be escaped. */
static void print_default_place(FILE *out, const char *root, const char *unit)
{
	const char *instance = strchr(unit, '@');

	fprintf(out, "%ssystem.slice/%s", root, instance ? "system-" : "");
	for (const char *at = unit; instance && at < instance; at++)
		fprintf(out, *at == '-' || *at == '\\' ? "\\x%02x" : "%c", *at);
	fprintf(out, "%s%s", instance ? ".slice/" : "", unit);
}

int cgroup_of_service(const char *service, char **path)
{
	const char *root = find_root("system.slice", strlen("system.slice"));
	const char *suffix = strrchr(service, '.');
	char unit[NAME_MAX + 1], pattern[PATH_MAX];
	glob_t found = { 0 };
	size_t length;
	FILE *out;

	if (!root)
		return fail(ENOENT,
			    "there is no system.slice, so systemd is not running here; give "
			    "--cgroup PATH");
	if (strpbrk(service, "/*?[{") ||
	    snprintf(unit, sizeof(unit), "%s%s", service,
		     suffix && !strcmp(suffix, ".service") ? "" : ".service") > NAME_MAX)
		return fail(EINVAL, "'%s' is not the name of a service", service);
	snprintf(pattern, sizeof(pattern), "%s*.slice{,/*.slice,/*.slice/*.slice}/%s", root, unit);
	out = open_memstream(path, &length);
	if (!out)
		return fail_memory();
	if (glob(pattern, GLOB_BRACE | GLOB_NOESCAPE, NULL, &found) == 0) {
		fputs(found.gl_pathv[0], out);
	} else {
		notice("%s is not running; the recording is empty until it is", unit);
		print_default_place(out, root, unit);
	}
	globfree(&found);
	return fclose(out) ? fail_memory() : 0;
}

static int read_members(const char *directory, struct u64s *members)
{
	char procs[PATH_MAX];

	snprintf(procs, sizeof(procs), "%s/cgroup.procs", directory);
	return read_pids(AT_FDCWD, procs, members) == -ENOMEM ? fail_memory() : 0;
}

int cgroup_list_members(const char *path, struct u64s *members)
{
	char *tops[] = { (char *)path, NULL };
	struct stat status;
	int error = 0;
	FTS *tree;

	/* A directory has two links until it has others in it, and most cgroups never do. */
	if (stat(path, &status) == 0 && status.st_nlink == 2)
		return read_members(path, members);
	tree = fts_open(tops, FTS_PHYSICAL | FTS_NOCHDIR | FTS_NOSTAT, NULL);
	for (const FTSENT *entry; !error && tree && (entry = fts_read(tree));)
		if (entry->fts_info == FTS_D)
			error = read_members(entry->fts_path, members);
	if (tree)
		fts_close(tree);
	return error;
}

/* The length of the directories that a path starts with, up to and with the last slash. */
static size_t parent_length(const char *path, size_t length)
{
	while (length && path[length - 1] != '/')
		length--;
	return length;
}

int cgroup_pattern_resolve(const char *text, struct cgroup_pattern *pattern)
{
	size_t length = strlen(text), fixed;
	const char *root;

	while (length && text[length - 1] == '/')
		length--;
	fixed = parent_length(text, MIN(strcspn(text, "*?[{"), length));
	root = find_root(text, fixed);
	if (!root)
		return fail(ENOENT,
			    "%.*s is not a cgroup, so nothing can match %s; give a pattern under "
			    "/sys/fs/cgroup, such as 'system.slice/*.service'",
			    fixed ? (int)fixed : 1, fixed ? text : "/", text);
	for (; *root && *text == '/'; text++, length--)
		fixed--;
	if (asprintf(&pattern->text, "%s%.*s/", root, (int)length, text) < 0) {
		pattern->text = NULL;
		return fail_memory();
	}
	pattern->root_length = pattern->fixed_length = strlen(root) + fixed;
	while (pattern->root_length > 1 &&
	       is_cgroup("", pattern->text, parent_length(pattern->text, pattern->root_length - 1)))
		pattern->root_length = parent_length(pattern->text, pattern->root_length - 1);
	return 0;
}

static int compare_paths(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

int cgroup_pattern_match(const struct cgroup_pattern *pattern, glob_t *matches)
{
	/* systemd writes some characters of a name as \x2d, so a backslash is no escape. */
	int result = glob(pattern->text, GLOB_BRACE | GLOB_NOESCAPE | GLOB_NOSORT | GLOB_ONLYDIR,
			  NULL, matches);
	size_t kept = 0;

	if (result)
		return result == GLOB_NOSPACE ? fail_memory() : 0;
	qsort(matches->gl_pathv, matches->gl_pathc, sizeof(char *), compare_paths);
	for (size_t i = 0; i < matches->gl_pathc; i++) {
		char *path = matches->gl_pathv[i],
		     *above = kept ? matches->gl_pathv[kept - 1] : NULL;

		if (path[strlen(path) - 1] != '/' ||
		    (above && !strncmp(path, above, strlen(above))))
			free(path);
		else
			matches->gl_pathv[kept++] = path;
	}
	matches->gl_pathc = kept;
	return 0;
}

/* Finding cgroups by their names or by a pattern, and the processes in them. */
#ifndef CAPTURE_CGROUPS_H
#define CAPTURE_CGROUPS_H

#include "base/vec.h"

#include <glob.h>

/* Resolves a name relative to /sys/fs/cgroup. The caller frees the path. */
int cgroup_resolve(const char *name, char **path);
/* The same for a systemd service. One that is not running gets the place that is the default. */
int cgroup_of_service(const char *service, char **path);
/* Appends the processes in a cgroup and below it. One that has gone is simply empty. */
int cgroup_list_members(const char *path, struct u64s *members);

/* A pattern as the shell has them, with braces. */
struct cgroup_pattern {
	char *text;	     /* from the root directory */
	size_t root_length;  /* of the part that leads to the cgroups' file system */
	size_t fixed_length; /* of the directories before the first wildcard */
};

int cgroup_pattern_resolve(const char *text, struct cgroup_pattern *pattern);
/*
 * Lists the directories that match, each with a slash at its end, in the order of strcmp(). One
 * below another is left out, as it belongs to that one. The caller calls globfree() in any case.
 */
int cgroup_pattern_match(const struct cgroup_pattern *pattern, glob_t *matches);

#endif

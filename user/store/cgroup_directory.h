/* Where the recording of each of many cgroups goes. */
#ifndef STORE_CGROUP_DIRECTORY_H
#define STORE_CGROUP_DIRECTORY_H

#include "base/base.h"

/* The file that marks a directory as a cgroup's, and names the cgroup. */
#define CGROUP_MARK "cgroup"

int cgroup_directory_make_root(const char *root);
/*
 * The directory under `root` for a cgroup, with a slash at its end; NULL without memory. `name` is
 * the part of the cgroup's path from the pattern's first wildcard on. The caller frees it.
 */
char *cgroup_directory_path(const char *root, const char *name);
/* Marks an open directory as that cgroup's. It fails if it is another's. */
int cgroup_directory_claim(int directory, const char *cgroup);
/*
 * Whether it is marked, and has the name that its cgroup would get, unlike a copy. No final slash.
 */
bool cgroup_directory_is_original(const char *root, const char *directory);

#endif

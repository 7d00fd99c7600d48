#include "capture/maps.h"

#include "base/build_id.h"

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
#define PATH_LENGTH_MAX 8192
#define SYSTEM_V_INODE (UINT64_C(1) << 62)

struct scan {
	int directory;
	const struct maps *old;
	struct text text, mounts;
	struct mappings mappings;
	struct regions regions;
	VEC(char *) build_ids;
};

/* "start-end perms offset major:minor inode path". Returns false if the line is malformed. */
static bool parse_line(char *at, struct pagetrail_mapping *mapping, struct pagetrail_object *object)
{
	unsigned long major, minor;

	mapping->start = strtoull(at, &at, 16);
	mapping->end = strtoull(at + (*at == '-'), &at, 16);
	if (strnlen(at, 6) < 6)
		return false;
	mapping->permissions = (at[1] == 'r') * PAGETRAIL_READ | (at[2] == 'w') * PAGETRAIL_WRITE |
			       (at[3] == 'x') * PAGETRAIL_EXECUTE |
			       (at[4] == 's') * PAGETRAIL_SHARED;
	mapping->offset = strtoull(at + 5, &at, 16);
	major = strtoul(at, &at, 16);
	minor = strtoul(at + (*at == ':'), &at, 16);
	object->device = makedev(major, minor);
	object->inode = strtoull(at, &at, 10);
	at += strspn(at, " ");
	at[strnlen(at, PATH_LENGTH_MAX)] = 0;
	mapping->path = at;
	mapping->build_id = "";
	return true;
}

/*
 * map_files reaches the very file, even deleted or in another mount namespace,
 * but needs privilege. A path counts only if it still leads to the same inode.
 */
static int open_mapped_file(const struct scan *scan, const struct pagetrail_mapping *mapping,
			    uint64_t inode)
{
	char path[PATH_MAX];
	struct stat status;
	int fd;

	snprintf(path, sizeof(path), "map_files/%" PRIx64 "-%" PRIx64, mapping->start,
		 mapping->end);
	fd = open_regular_file(scan->directory, path);
	snprintf(path, sizeof(path), "root%s", mapping->path);
	for (int attempt = 0; fd < 0 && attempt < 2 && *mapping->path == '/'; attempt++) {
		fd = open_regular_file(scan->directory, attempt ? mapping->path : path);
		if (fd >= 0 && (fstat(fd, &status) < 0 || status.st_ino != inode))
			close_if_open(&fd);
	}
	return fd;
}

static bool is_hugetlb(const struct scan *scan, const struct pagetrail_mapping *mapping,
		       uint64_t inode)
{
	struct statfs system;
	bool found;
	int fd;

	if ((mapping->start | mapping->end) % HUGE_PAGE_BYTES)
		return false;
	fd = open_mapped_file(scan, mapping, inode);
	if (fd < 0)
		return read_status(scan->directory, "HugetlbPages:", 10) > 0;
	found = fstatfs(fd, &system) == 0 && (uint32_t)system.f_type == HUGETLBFS_MAGIC;
	close(fd);
	return found;
}

/* The kernel's own mount for shared memory, which is in no list of mounts. */
static uint64_t shared_memory_device(void)
{
	static uint64_t device;
	struct stat status;
	int fd = device ? -1 : memfd_create("pagetrail", MFD_CLOEXEC);

	if (fd >= 0 && fstat(fd, &status) == 0)
		device = status.st_dev;
	close_if_open(&fd);
	return device;
}

/* Asking the file itself could wait for a server that is stopped, as FUSE's can be. */
static bool is_in_memory(struct scan *scan, uint64_t device)
{
	char wanted[32], *line, *type;

	if (major(device) || device == shared_memory_device())
		return !major(device);
	if (!scan->mounts.n && read_text(scan->directory, "mountinfo", &scan->mounts) < 0)
		return false;
	snprintf(wanted, sizeof(wanted), " 0:%u /", minor(device));
	line = strstr(scan->mounts.v, wanted);
	type = line ? strstr(line, " - ") : NULL;
	return type && (!strncmp(type, " - tmpfs ", 9) || !strncmp(type, " - ramfs ", 9));
}

static int read_build_id(struct scan *scan, struct pagetrail_mapping *mapping, uint64_t inode)
{
	int fd = open_mapped_file(scan, mapping, inode);
	Elf *elf = fd < 0 ? NULL : elf_open(fd);
	struct build_id id = elf_build_id(elf);

	elf_end(elf);
	close_if_open(&fd);
	TRY(vec_push(&scan->build_ids, NULL));
	mapping->build_id = scan->build_ids.v[scan->build_ids.n - 1] = strdup(id.hex);
	return mapping->build_id ? 0 : fail_memory();
}

/* A private mapping of /dev/zero is anonymous memory, but for its name. */
static bool is_anonymous(const struct pagetrail_mapping *mapping,
			 const struct pagetrail_object *object)
{
	if (mapping->permissions & PAGETRAIL_SHARED)
		return !object->inode && *mapping->path != '/';
	return (!object->inode && *mapping->path != '/') || !strcmp(mapping->path, "/dev/zero");
}

static int describe(struct scan *scan, struct pagetrail_mapping *mapping,
		    struct pagetrail_object *object, struct region *region)
{
	const struct pagetrail_space *old = scan->old->space;
	const struct pagetrail_mapping *before = old ? space_find(old, mapping->start) : NULL;
	uint64_t inode = object->inode;

	if (is_anonymous(mapping, object)) {
		*object = (struct pagetrail_object){ 0 };
		region->kind =
			!strncmp(mapping->path, "[v", 2) || !strcmp(mapping->path, "[uprobes]")
				? REGION_KERNEL
				: REGION_ANONYMOUS;
		return 0;
	}
	/* The inode number of a System V segment is its id, which another object's can equal. */
	if (!strncmp(mapping->path, "/SYSV", 5) && object->device == shared_memory_device())
		object->inode |= SYSTEM_V_INODE;
	if (before && old->objects[before - old->mappings].inode == object->inode &&
	    before->permissions == mapping->permissions && !strcmp(before->path, mapping->path)) {
		region->kind = scan->old->regions.v[before - old->mappings].kind;
		object->kind = old->objects[before - old->mappings].kind;
		mapping->build_id = before->build_id;
		return 0;
	}
	region->kind = !major(object->device) && is_hugetlb(scan, mapping, inode) ? REGION_HUGETLB
										  : REGION_FILE;
	object->kind = region->kind == REGION_HUGETLB || is_in_memory(scan, object->device)
			       ? PAGETRAIL_SHARED_MEMORY
			       : PAGETRAIL_FILE;
	return mapping->permissions & PAGETRAIL_EXECUTE ? read_build_id(scan, mapping, inode) : 0;
}

/* Only code is opened. The other segments of a binary lie on either side of it. */
static void spread_build_ids(struct scan *scan)
{
	struct pagetrail_mapping *mappings = scan->mappings.v;
	const struct pagetrail_object *objects = scan->mappings.objects.v;

	for (size_t i = 1; i < scan->mappings.n; i++)
		if (!*mappings[i].build_id && objects[i].inode == objects[i - 1].inode)
			mappings[i].build_id = mappings[i - 1].build_id;
	for (size_t i = scan->mappings.n; i-- > 1;)
		if (!*mappings[i - 1].build_id && objects[i].inode == objects[i - 1].inode)
			mappings[i - 1].build_id = mappings[i].build_id;
}

static int parse_all(struct scan *scan)
{
	uint64_t floor = 0;
	char *rest;

	for (char *line = strtok_r(scan->text.v, "\n", &rest); line;
	     line = strtok_r(NULL, "\n", &rest)) {
		struct pagetrail_mapping mapping;
		struct region region = { 0 };
		struct pagetrail_object object = { 0 };
		bool is_sound = parse_line(line, &mapping, &object);

		/* The file is not read in one piece, so a changing mapping can overlap the last. */
		mapping.start = MAX(mapping.start, floor);
		if (!is_sound || mapping.end <= mapping.start || (int64_t)mapping.start < 0)
			continue;
		floor = mapping.end;
		TRY(describe(scan, &mapping, &object, &region));
		TRY(mappings_add(&scan->mappings, mapping, object));
		TRY(vec_push(&scan->regions, region));
	}
	spread_build_ids(scan);
	return 0;
}

static bool is_current(const struct maps *maps, const struct text *text,
		       const struct pagetrail_space *identity)
{
	return maps->space && maps->space->parent_pid == identity->parent_pid &&
	       !strcmp(maps->space->name, identity->name) && !strcmp(maps->text.v, text->v);
}

static int refresh(struct maps *maps, struct scan *scan, const struct pagetrail_space *identity)
{
	struct pagetrail_space model = *identity;
	const struct pagetrail_space *space;

	TRY(read_text(scan->directory, "maps", &scan->text));
	if (!scan->text.n)
		return -ESRCH;
	if (is_current(maps, &scan->text, identity))
		return 0;
	maps->text.n = 0;
	TRY(vec_append(&maps->text, scan->text.v, scan->text.n + 1));
	maps->has_kvm = strstr(maps->text.v, "anon_inode:kvm-vcpu");
	TRY(parse_all(scan));
	mappings_lend(&scan->mappings, &model);
	TRY(space_new(&model, &space));
	space_release(maps->space);
	maps->space = space;
	SWAP(maps->regions, scan->regions);
	return 0;
}

int maps_refresh(struct maps *maps, int directory, const struct pagetrail_space *identity)
{
	struct scan scan = { .directory = directory, .old = maps };
	int error = refresh(maps, &scan, identity);

	vec_for_each(id, &scan.build_ids)
		free(*id);
	free(scan.build_ids.v);
	free(scan.text.v);
	free(scan.mounts.v);
	mappings_free(&scan.mappings);
	free(scan.regions.v);
	return error == -ENOENT ? -ESRCH : error;
}

int maps_classify(const struct maps *maps, const struct pageset *pages,
		  struct pageset kinds[REGION_KINDS])
{
	const struct pagetrail_mapping *mappings = maps->space->mappings;
	size_t first = 0, count = maps->regions.n;

	for (size_t kind = 0; kind < REGION_KINDS; kind++)
		kinds[kind].n = 0;
	vec_for_each(word, pages) {
		uint64_t base = word->index * 64;

		while (first < count && mappings[first].end >> PAGE_SHIFT <= base)
			first++;
		for (size_t i = first; i < count && mappings[i].start >> PAGE_SHIFT < base + 64;
		     i++)
			TRY(pageset_add_word(&kinds[maps->regions.v[i].kind], word->index,
					     word->bits &
						     pageword_mask(word->index,
								   mappings[i].start >> PAGE_SHIFT,
								   mappings[i].end >> PAGE_SHIFT)));
	}
	return 0;
}

void maps_free(struct maps *maps)
{
	space_release(maps->space);
	free(maps->regions.v);
	free(maps->text.v);
	*maps = (struct maps){ 0 };
}

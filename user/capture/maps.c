#include "capture/maps.h"

#include "capture/mapped_file.h"

#include <sys/sysmacros.h>

#define PATH_LENGTH_MAX 8192
#define SYSTEM_V_INODE (UINT64_C(1) << 62)

struct scan {
	struct file_finder finder;
	const struct maps *old;
	struct text text;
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

static int read_build_id(struct scan *scan, struct pagetrail_mapping *mapping,
			 const struct pagetrail_object *object)
{
	struct build_id id = file_build_id(&scan->finder, mapping, object);

	if (!*id.hex)
		return 0;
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
	if (before && !scan->old->regions.v[before - old->mappings].is_unopened &&
	    old->objects[before - old->mappings].inode == object->inode &&
	    before->permissions == mapping->permissions && !strcmp(before->path, mapping->path)) {
		region->kind = scan->old->regions.v[before - old->mappings].kind;
		object->kind = old->objects[before - old->mappings].kind;
		mapping->build_id = before->build_id;
		return 0;
	}
	region->is_unopened = scan->finder.is_stopped;
	region->kind =
		file_is_hugetlb(&scan->finder, mapping, object) ? REGION_HUGETLB : REGION_FILE;
	object->kind =
		region->kind == REGION_HUGETLB || file_is_in_memory(&scan->finder, object->device)
			? PAGETRAIL_SHARED_MEMORY
			: PAGETRAIL_FILE;
	return read_build_id(scan, mapping, object);
}

/* Drivers and KVM, which can keep page tables of their own for the process's memory. */
static bool is_device(const char *path)
{
	static const char *const devices[] = { "/dev/", "anon_inode:kvm", "anon_inode:[vfio",
					       "anon_inode:i915", "/dmabuf" };
	static const char *const others[] = { "/dev/zero", "/dev/shm/", "/dev/hugepages" };
	bool found = false;

	for (size_t i = 0; i < ARRAY_SIZE(devices); i++)
		found |= !strncmp(path, devices[i], strlen(devices[i]));
	for (size_t i = 0; found && i < ARRAY_SIZE(others); i++)
		found = strncmp(path, others[i], strlen(others[i])) != 0;
	return found;
}

/* One segment of a binary shows its build id. The others lie on either side of it. */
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
	return maps->space && !maps->has_unopened &&
	       maps->space->parent_pid == identity->parent_pid &&
	       !strcmp(maps->space->name, identity->name) && !strcmp(maps->text.v, text->v);
}

static int refresh(struct maps *maps, struct scan *scan, const struct pagetrail_space *identity)
{
	struct pagetrail_space model = *identity;
	const struct pagetrail_space *space;

	TRY(read_text(scan->finder.directory, "maps", &scan->text));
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
	maps->has_devices = maps->has_unopened = false;
	for (size_t i = 0; i < space->mapping_count; i++) {
		maps->has_devices |= is_device(space->mappings[i].path);
		maps->has_unopened |= maps->regions.v[i].is_unopened;
	}
	return 0;
}

int maps_refresh(struct maps *maps, int directory, bool is_stopped,
		 const struct pagetrail_space *identity)
{
	struct scan scan = { .finder = { directory, is_stopped }, .old = maps };
	int error = refresh(maps, &scan, identity);

	vec_for_each(id, &scan.build_ids)
		free(*id);
	free(scan.build_ids.v);
	free(scan.text.v);
	free(scan.finder.mounts.v);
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

#include "trace/space.h"

#include "base/sort.h"
#include "trace/header.h"

#include <stdatomic.h>

/* One allocation: this, the mappings, their objects, the extents, then the strings. */
struct shared_space {
	struct pagetrail_space space;
	atomic_size_t holders;
	struct pagetrail_mapping mappings[];
};

static const char *copy_string(char **pool, const char *string)
{
	char *copy = *pool;

	*pool = stpcpy(copy, string) + 1;
	return copy;
}

int space_new(const struct pagetrail_space *model, const struct pagetrail_space **space)
{
	size_t size = sizeof(struct shared_space) + strlen(model->name) + 1;
	struct shared_space *shared;
	struct pagetrail_object *objects;
	struct pagetrail_extent *extents;
	char *pool;

	size += model->extent_count * sizeof(*extents);
	for (size_t i = 0; i < model->mapping_count; i++)
		size += sizeof(*model->mappings) + sizeof(*objects) +
			strlen(model->mappings[i].path) + strlen(model->mappings[i].build_id) + 2;
	shared = malloc(size);
	if (!shared)
		return fail_memory();
	objects = (struct pagetrail_object *)&shared->mappings[model->mapping_count];
	extents = (struct pagetrail_extent *)&objects[model->mapping_count];
	pool = (char *)&extents[model->extent_count];
	if (model->extent_count)
		memcpy(extents, model->extents, model->extent_count * sizeof(*extents));
	atomic_init(&shared->holders, 1);
	shared->space = *model;
	shared->space.name = copy_string(&pool, model->name);
	shared->space.mappings = shared->mappings;
	shared->space.objects = objects;
	shared->space.extents = extents;
	for (size_t i = 0; i < model->mapping_count; i++) {
		objects[i] = model->objects ? model->objects[i] : (struct pagetrail_object){ 0 };
		shared->mappings[i] = model->mappings[i];
		shared->mappings[i].path = copy_string(&pool, model->mappings[i].path);
		shared->mappings[i].build_id = copy_string(&pool, model->mappings[i].build_id);
	}
	*space = &shared->space;
	return 0;
}

const struct pagetrail_space *space_hold(const struct pagetrail_space *space)
{
	atomic_fetch_add(&((struct shared_space *)space)->holders, 1);
	return space;
}

void space_release(const struct pagetrail_space *space)
{
	struct shared_space *shared = (struct shared_space *)space;

	if (shared && atomic_fetch_sub(&shared->holders, 1) == 1)
		free(shared);
}

static int compare_address(const void *wanted, const void *item)
{
	const struct pagetrail_mapping *mapping = item;
	uint64_t address = *(const uint64_t *)wanted;

	return address < mapping->start ? -1 : address >= mapping->end;
}

const struct pagetrail_mapping *space_find(const struct pagetrail_space *space, uint64_t address)
{
	return bsearch(&address, space->mappings, space->mapping_count, sizeof(*space->mappings),
		       compare_address);
}

bool mapping_equal(const struct pagetrail_mapping *a, const struct pagetrail_mapping *b)
{
	return a->start == b->start && a->end == b->end && a->offset == b->offset &&
	       a->permissions == b->permissions && !strcmp(a->path, b->path) &&
	       !strcmp(a->build_id, b->build_id);
}

bool space_has_mapping(const struct pagetrail_space *space, const struct pagetrail_space *other,
		       size_t index)
{
	const struct pagetrail_mapping *twin =
		space ? space_find(space, other->mappings[index].start) : NULL;

	return twin && mapping_equal(twin, &other->mappings[index]) &&
	       !memcmp(&space->objects[twin - space->mappings], &other->objects[index],
		       sizeof(*space->objects));
}

enum pagetrail_kind space_page_kind(const struct pagetrail_space *space, uint64_t page)
{
	const struct pagetrail_mapping *mapping = space_find(space, page * DEFAULT_PAGE_SIZE);
	const struct pagetrail_extent *extent =
		extents_find(space->extents, space->extent_count, page);

	if (!mapping || (extent ? extent->flags & PAGETRAIL_COPY : mapping_makes_copies(mapping)))
		return PAGETRAIL_ANONYMOUS;
	return (enum pagetrail_kind)space->objects[mapping - space->mappings].kind;
}

int mappings_add(struct mappings *list, struct pagetrail_mapping mapping,
		 struct pagetrail_object object)
{
	TRY(vec_push(&list->objects, object));
	return vec_push(list, mapping);
}

void mappings_lend(const struct mappings *list, struct pagetrail_space *model)
{
	model->mapping_count = list->n;
	model->mappings = list->v;
	model->objects = list->objects.v;
}

void mappings_clear(struct mappings *list)
{
	list->n = list->objects.n = 0;
}

void mappings_free(struct mappings *list)
{
	free(list->v);
	free(list->objects.v);
}

int processes_add(struct processes *list, struct pagetrail_process process)
{
	TRY(vec_push(list, process));
	space_hold(process.space);
	return 0;
}

void processes_clear(struct processes *list)
{
	vec_for_each(process, list)
		space_release(process->space);
	list->n = 0;
}

void processes_free(struct processes *list)
{
	processes_clear(list);
	free(list->v);
	*list = (struct processes){ 0 };
}

static int compare_processes(const void *a, const void *b)
{
	return compare_u64(((const struct pagetrail_process *)a)->space->id,
			   ((const struct pagetrail_process *)b)->space->id);
}

void processes_sort(struct processes *list)
{
	if (list->n)
		qsort(list->v, list->n, sizeof(*list->v), compare_processes);
}

const struct pagetrail_process *batch_process(const struct pagetrail_batch *batch, uint32_t id)
{
	struct pagetrail_space space = { .id = id };
	struct pagetrail_process wanted = { .space = &space };

	if (!batch->process_count)
		return NULL;
	return bsearch(&wanted, batch->processes, batch->process_count, sizeof(wanted),
		       compare_processes);
}

const struct pagetrail_space *space_table_get(const struct space_table *table, uint32_t id)
{
	uint64_t position = map_get(&table->positions, id);

	return position ? table->spaces.v[position - 1] : NULL;
}

int space_table_put(struct space_table *table, const struct pagetrail_space *space)
{
	uint64_t position = map_get(&table->positions, space->id);

	if (!position) {
		TRY(vec_push(&table->spaces, NULL));
		position = table->spaces.n;
		TRY(map_set(&table->positions, space->id, position));
	}
	space_hold(space);
	space_release(table->spaces.v[position - 1]);
	table->spaces.v[position - 1] = space;
	return 0;
}

int space_table_define(struct space_table *table, const struct pagetrail_space *model)
{
	const struct pagetrail_space *space;
	int error;

	TRY(space_new(model, &space));
	error = space_table_put(table, space);
	space_release(space);
	return error;
}

void space_table_clear(struct space_table *table)
{
	vec_for_each(space, &table->spaces)
		space_release(*space);
	table->spaces.n = 0;
	map_clear(&table->positions);
}

void space_table_free(struct space_table *table)
{
	space_table_clear(table);
	free(table->spaces.v);
	map_free(&table->positions);
}

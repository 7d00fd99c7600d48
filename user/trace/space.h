/*
 * Address spaces. A version is immutable and counts its holders, so batches in
 * any thread share it, and a changed pointer means a changed space.
 */
#ifndef TRACE_SPACE_H
#define TRACE_SPACE_H

#include "base/map.h"
#include "base/vec.h"
#include "trace/extents.h"

#define SPACE_IDS (UINT32_C(1) << (64 - PAGETRAIL_PAGE_BITS))

/* The mappings of a space that is being built. The strings are borrowed. */
struct mappings {
	VEC_MEMBERS(struct pagetrail_mapping);
	VEC(struct pagetrail_object) objects;
};

/* Holds each space that it lists. */
struct processes {
	VEC_MEMBERS(struct pagetrail_process);
};

/* The current version of each space, by id. It holds them. */
struct space_table {
	struct map positions;
	VEC(const struct pagetrail_space *) spaces;
};

static inline uint64_t page_key(uint32_t space, uint64_t page)
{
	return (uint64_t)space << PAGETRAIL_PAGE_BITS | page;
}

/* Copies `model`, strings and all; it may lack objects. The caller holds the copy. */
int space_new(const struct pagetrail_space *model, const struct pagetrail_space **space);
const struct pagetrail_space *space_hold(const struct pagetrail_space *space);
void space_release(const struct pagetrail_space *space);
const struct pagetrail_mapping *space_find(const struct pagetrail_space *space, uint64_t address);
bool mapping_equal(const struct pagetrail_mapping *a, const struct pagetrail_mapping *b);
/* Whether `space`, which may be NULL, has the mapping `index` of `other`, of the same object. */
bool space_has_mapping(const struct pagetrail_space *space, const struct pagetrail_space *other,
		       size_t index);

/* A page that the space does not hold is taken to be a copy wherever it could be one. */
enum pagetrail_kind space_page_kind(const struct pagetrail_space *space, uint64_t page);

static inline bool object_equal(const struct pagetrail_object *a, const struct pagetrail_object *b)
{
	return a->inode == b->inode && a->device == b->device;
}

static inline bool mapping_makes_copies(const struct pagetrail_mapping *mapping)
{
	return (mapping->permissions & (PAGETRAIL_WRITE | PAGETRAIL_SHARED)) == PAGETRAIL_WRITE;
}

int mappings_add(struct mappings *list, struct pagetrail_mapping mapping,
		 struct pagetrail_object object);
/* Points the model at the list. */
void mappings_lend(const struct mappings *list, struct pagetrail_space *model);
void mappings_clear(struct mappings *list);
void mappings_free(struct mappings *list);

int processes_add(struct processes *list, struct pagetrail_process process);
void processes_clear(struct processes *list);
void processes_free(struct processes *list);
void processes_sort(struct processes *list);
/* The process of the batch that owns the address space `id`, or NULL. */
const struct pagetrail_process *batch_process(const struct pagetrail_batch *batch, uint32_t id);

const struct pagetrail_space *space_table_get(const struct space_table *table, uint32_t id);
int space_table_put(struct space_table *table, const struct pagetrail_space *space);
/* Stores a copy of `model`. */
int space_table_define(struct space_table *table, const struct pagetrail_space *model);
void space_table_clear(struct space_table *table);
void space_table_free(struct space_table *table);

#endif

#include "capture/new_aliases.h"

static uint64_t end_offset(const struct pagetrail_mapping *mapping)
{
	return mapping->offset + (mapping->end - mapping->start);
}

/* Whether the old space had the same part of the object at the same address. */
static bool was_mapped(const struct pagetrail_space *old, const struct pagetrail_mapping *mapping,
		       const struct pagetrail_object *object)
{
	const struct pagetrail_mapping *before = space_find(old, mapping->start);

	return before && object_equal(&old->objects[before - old->mappings], object) &&
	       before->start - before->offset == mapping->start - mapping->offset &&
	       before->end >= mapping->end;
}

/* A large folio can join parts of a file that do not overlap, so those within one of it count. */
static bool maps_elsewhere(const struct pagetrail_space *space,
			   const struct pagetrail_mapping *mapping,
			   const struct pagetrail_object *object)
{
	const uint64_t reach = TABLE_PAGES * PAGE_BYTES;

	for (size_t i = 0; space && i < space->mapping_count; i++) {
		const struct pagetrail_mapping *other = &space->mappings[i];

		if (other != mapping && object_equal(&space->objects[i], object) &&
		    other->offset < end_offset(mapping) + reach &&
		    mapping->offset < end_offset(other) + reach)
			return true;
	}
	return false;
}

bool has_new_aliases(const struct observation *observation, const struct observations *all)
{
	const struct pagetrail_space *now = observation->space, *old = observation->listed;

	if (!old)
		return all->n > 1;
	for (size_t i = 0; now != old && i < now->mapping_count; i++) {
		if (!now->objects[i].inode || was_mapped(old, &now->mappings[i], &now->objects[i]))
			continue;
		vec_for_each(other, all)
			if (maps_elsewhere((*other)->space, &now->mappings[i], &now->objects[i]))
				return true;
	}
	return false;
}

/* Encodes the records that define address spaces, their mappings and their extents. */
#include "trace/codec.h"

/* Writes a count, then the mappings of `space` that `other` lacks. */
static void put_missing_mappings(struct encoder *encoder, const struct pagetrail_space *space,
				 const struct pagetrail_space *other, bool whole)
{
	struct buffer *items = &encoder->scratch;
	uint64_t count = 0, previous = 0;

	items->n = 0;
	for (size_t i = 0; space && i < space->mapping_count; i++) {
		const struct pagetrail_mapping *mapping = &space->mappings[i];

		if (space_has_mapping(other, space, i))
			continue;
		count++;
		put_varint(items, mapping->start - previous);
		previous = mapping->start;
		if (!whole)
			continue;
		put_varint(items, mapping->end - mapping->start);
		put_varint(items, mapping->offset);
		put_varint(items, mapping->permissions);
		put_string(items, mapping->path);
		put_string(items, mapping->build_id);
		put_varint(items, space->objects[i].device);
		put_varint(items, space->objects[i].inode);
		put_varint(items, space->objects[i].kind);
	}
	put_varint(&encoder->out, count);
	put_bytes(&encoder->out, items->v, items->n);
}

static bool has_same_mappings(const struct pagetrail_space *a, const struct pagetrail_space *b)
{
	for (size_t i = 0; a->mapping_count == b->mapping_count && i < a->mapping_count; i++)
		if (!mapping_equal(&a->mappings[i], &b->mappings[i]) ||
		    memcmp(&a->objects[i], &b->objects[i], sizeof(*a->objects)) != 0)
			return false;
	return a->mapping_count == b->mapping_count;
}

static void put_changed_extents(struct encoder *encoder, const struct pagetrail_space *known,
				const struct pagetrail_space *space)
{
	struct extent_pair pair = { known ? known->extents : NULL, space->extents,
				    known ? known->extent_count : 0, space->extent_count };
	struct buffer *items = &encoder->scratch;
	uint64_t count = 0, end = 0, next_share = 0;

	for (items->n = 0; extent_pair_next_change(&pair); count++, end = pair.end) {
		const struct pagetrail_extent *now = &pair.in_b;

		put_varint(items, now->first - end);
		put_varint(items, pair.end - now->first);
		put_varint(items, now->count ? 2 * now->flags + EXTENT_HELD : 0);
		if (now->count)
			put_varint(items, now->share ? 1 + zigzag(now->share - next_share) : 0);
		next_share = now->share ? now->share + now->count : next_share;
	}
	if (!count)
		return;
	put_byte(&encoder->out, RECORD_EXTENTS);
	put_varint(&encoder->out, space->id);
	put_varint(&encoder->out, count);
	put_bytes(&encoder->out, items->v, items->n);
}

int encode_space(struct encoder *encoder, const struct pagetrail_space *space)
{
	const struct pagetrail_space *known = space_table_get(&encoder->spaces, space->id);
	struct buffer *out = &encoder->out;

	if (known == space)
		return 0;
	if (!known || known->pid != space->pid || known->parent_pid != space->parent_pid ||
	    strcmp(known->name, space->name) != 0) {
		put_byte(out, RECORD_SPACE);
		put_varint(out, space->id);
		put_varint(out, space->pid);
		put_varint(out, space->parent_pid);
		put_string(out, space->name);
		known = NULL;
	}
	if (!known || !has_same_mappings(known, space)) {
		put_byte(out, RECORD_MAPPINGS);
		put_varint(out, space->id);
		put_missing_mappings(encoder, known, space, false);
		put_missing_mappings(encoder, space, known, true);
	}
	put_changed_extents(encoder, known, space);
	return space_table_put(&encoder->spaces, space);
}

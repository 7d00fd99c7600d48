/* Decodes the records that define address spaces, their mappings and their extents. */
#include "trace/decode.h"

#define STRING_MAX 16384

static const char *get_name(struct cursor *in)
{
	const char *name = get_string(in);

	in->failed |= strlen(name) > STRING_MAX;
	return name;
}

int decode_space(struct decoder *decoder)
{
	struct cursor *in = &decoder->in;
	struct pagetrail_space model = { 0 };

	model.id = get_bounded(in, SPACE_IDS - 1);
	model.pid = get_bounded(in, UINT32_MAX);
	model.parent_pid = get_bounded(in, UINT32_MAX);
	model.name = get_name(in);
	TRY(decode_check(in));
	return space_table_define(&decoder->spaces, &model);
}

int decoder_find_space(struct decoder *decoder, uint64_t id, const struct pagetrail_space **space)
{
	decoder->in.failed |= id >= SPACE_IDS;
	TRY(decode_check(&decoder->in));
	if (decoder->after_loss && !space_table_get(&decoder->spaces, id))
		TRY(space_table_define(&decoder->spaces,
				       &(struct pagetrail_space){ .id = id, .name = "?" }));
	*space = space_table_get(&decoder->spaces, id);
	return *space ? 0 : fail(EBADMSG, "a frame refers to an unknown address space");
}

static struct pagetrail_mapping get_mapping(struct cursor *in, uint64_t previous_start,
					    uint64_t floor)
{
	struct pagetrail_mapping mapping;

	mapping.start = previous_start + get_varint(in);
	mapping.end = mapping.start + get_varint(in);
	mapping.offset = get_varint(in);
	mapping.permissions = get_bounded(in, UINT32_MAX);
	mapping.path = get_name(in);
	mapping.build_id = get_name(in);
	in->failed |= mapping.start < floor || mapping.end <= mapping.start;
	return mapping;
}

/* Lists the old mappings that the record does not remove. */
static int get_removals(struct decoder *decoder, const struct pagetrail_space *old)
{
	uint64_t start = 0;
	size_t next = 0;

	decoder->kept.n = 0;
	for (size_t left = get_count(&decoder->in); left; left--) {
		start += get_varint(&decoder->in);
		for (; next < old->mapping_count && old->mappings[next].start <= start; next++)
			if (old->mappings[next].start != start)
				TRY(vec_push(&decoder->kept, next));
	}
	for (; next < old->mapping_count; next++)
		TRY(vec_push(&decoder->kept, next));
	return 0;
}

/*
 * Carries over the kept mappings from *next on that start below `end`. One that
 * reaches past `start` is dropped: its removal was lost with a damaged frame.
 */
static int keep_mappings(struct decoder *decoder, const struct pagetrail_space *old, size_t *next,
			 uint64_t start, uint64_t end)
{
	for (; *next < decoder->kept.n && old->mappings[decoder->kept.v[*next]].start < end;
	     ++*next) {
		size_t index = decoder->kept.v[*next];

		if (old->mappings[index].end <= start)
			TRY(mappings_add(&decoder->mappings, old->mappings[index],
					 old->objects[index]));
	}
	return 0;
}

int decode_mappings(struct decoder *decoder)
{
	struct pagetrail_mapping added = { 0 };
	struct pagetrail_object object = { 0 };
	const struct pagetrail_space *old;
	struct pagetrail_space model;
	size_t next = 0;

	TRY(decoder_find_space(decoder, get_varint(&decoder->in), &old));
	TRY(get_removals(decoder, old));
	mappings_clear(&decoder->mappings);
	for (size_t left = get_count(&decoder->in); left; left--) {
		added = get_mapping(&decoder->in, added.start, added.end);
		if (decoder->version > 1) {
			object.device = get_varint(&decoder->in);
			object.inode = get_varint(&decoder->in);
			object.kind = get_bounded(&decoder->in, PAGETRAIL_KINDS - 1);
		}
		TRY(decode_check(&decoder->in));
		TRY(keep_mappings(decoder, old, &next, added.start, added.end));
		TRY(mappings_add(&decoder->mappings, added, object));
	}
	TRY(decode_check(&decoder->in));
	TRY(keep_mappings(decoder, old, &next, UINT64_MAX, UINT64_MAX));
	model = *old;
	mappings_lend(&decoder->mappings, &model);
	return space_table_define(&decoder->spaces, &model);
}

/* Leaves the record's changes in decoder->changes, with the state of each as its flags. */
static int get_extent_changes(struct decoder *decoder)
{
	const uint64_t pages_end = UINT64_C(1) << (PAGETRAIL_PAGE_BITS - 1);
	struct cursor *in = &decoder->in;
	uint64_t end = 0, next_share = 0;

	decoder->changes.n = 0;
	for (size_t left = get_count(in); left; left--) {
		struct pagetrail_extent change;
		uint64_t share;

		change.first = end + get_bounded(in, pages_end - end);
		change.count = get_bounded(in, pages_end - change.first);
		change.flags =
			get_bounded(in, 2 * (PAGETRAIL_SWAPPED | PAGETRAIL_COPY) + EXTENT_HELD);
		share = change.flags & EXTENT_HELD ? get_varint(in) : 0;
		change.share = share ? next_share + unzigzag(share - 1) : 0;
		in->failed |= !change.count || change.share > POSITION_MAX;
		TRY(decode_check(in));
		TRY(vec_push(&decoder->changes, change));
		end = change.first + change.count;
		next_share = change.share ? change.share + change.count : next_share;
	}
	return decode_check(in);
}

int decode_extents(struct decoder *decoder)
{
	const struct pagetrail_space *old;
	struct pagetrail_space model;
	struct extent_pair pair;
	uint64_t pages = 0;

	TRY(decoder_find_space(decoder, get_varint(&decoder->in), &old));
	TRY(get_extent_changes(decoder));
	pair = (struct extent_pair){ old->extents, decoder->changes.v, old->extent_count,
				     decoder->changes.n };
	for (decoder->extents.n = 0; extent_pair_next(&pair);) {
		struct pagetrail_extent now = pair.in_a;

		if (pair.in_b.count) {
			now = pair.in_b;
			now.count = now.flags & EXTENT_HELD ? now.count : 0;
			now.flags /= 2;
		}
		pages += now.count;
		TRY(extents_add(&decoder->extents, now));
	}
	if (pages > SNAPSHOT_PAGES_MAX)
		return fail(EBADMSG, "an address space holds over %" PRIu64 " pages",
			    SNAPSHOT_PAGES_MAX);
	model = *old;
	model.extents = decoder->extents.v;
	model.extent_count = decoder->extents.n;
	return space_table_define(&decoder->spaces, &model);
}

#include "report/inventory.h"

#include "base/json.h"
#include "report/summary.h"

struct inventory {
	struct provenance trace;
	bool with_mappings;
	struct map words; /* the pages seen: bit key % 64 of the word under key / 64 */
	uint64_t pages;	  /* distinct */
	struct space_table spaces;
	struct u64s snapshots; /* in the order of the table */
};

static int note_pages(struct inventory *inventory, const struct pagetrail_batch *batch)
{
	const uint64_t *pages = batch->pages;
	struct map words;

	TRY(map_reserve(&inventory->words, 1));
	words = inventory->words;
	for (size_t i = 0, count = batch->count; i < count; i++) {
		uint64_t word = map_probe(&words, pages[i] / 64)->value;

		if (unlikely(!(word >> pages[i] % 64 & 1))) {
			TRY(map_set(&inventory->words, pages[i] / 64,
				    word | UINT64_C(1) << pages[i] % 64));
			words = inventory->words;
			inventory->pages++;
		}
	}
	return 0;
}

static int note_space(struct inventory *inventory, const struct pagetrail_space *space)
{
	const struct pagetrail_space *known = space_table_get(&inventory->spaces, space->id);
	struct pagetrail_space bare = *space;

	bare.mapping_count = bare.extent_count = 0;
	if (inventory->with_mappings)
		return space_table_put(&inventory->spaces, space);
	return known && !strcmp(known->name, space->name)
		       ? 0
		       : space_table_define(&inventory->spaces, &bare);
}

static int note_batch(void *context, const struct pagetrail_batch *batch)
{
	struct inventory *inventory = context;

	totals_add(&inventory->trace.totals, batch);
	for (size_t i = 0; i < batch->process_count; i++) {
		const struct pagetrail_space *space = batch->processes[i].space;

		TRY(note_space(inventory, space));
		TRY(vec_extend(&inventory->snapshots, inventory->spaces.spaces.n));
		inventory->snapshots.v[map_get(&inventory->spaces.positions, space->id) - 1] +=
			batch->snapshot != NULL;
	}
	return note_pages(inventory, batch);
}

/* As /proc/PID/maps writes them. The bits are in the order of the letters. */
static json_t *describe_permissions(uint64_t permissions)
{
	char mode[] = "---p";

	for (size_t bit = 0; bit < 4; bit++)
		if (permissions >> bit & 1)
			mode[bit] = "rwxs"[bit];
	return json_string(mode);
}

static json_t *describe_mappings(const struct pagetrail_space *space)
{
	json_t *mappings = json_array();

	for (size_t i = 0; i < space->mapping_count; i++) {
		const struct pagetrail_mapping *mapping = &space->mappings[i];
		const struct json_member members[] = {
			{ "start", json_sprintf("0x%" PRIx64, mapping->start) },
			{ "end", json_sprintf("0x%" PRIx64, mapping->end) },
			{ "permissions", describe_permissions(mapping->permissions) },
			{ "offset", json_count(mapping->offset) },
			{ "path", json_text(mapping->path) },
			{ "build_id", json_text(mapping->build_id) },
		};

		json_array_append_new(mappings, json_from_members(members, ARRAY_SIZE(members)));
	}
	return mappings;
}

static json_t *describe_spaces(const struct inventory *inventory)
{
	json_t *processes = json_array();

	for (size_t i = 0; i < inventory->snapshots.n; i++) {
		const struct pagetrail_space *space = inventory->spaces.spaces.v[i];
		const struct json_member members[] = {
			{ "pid", json_count(space->pid) },
			{ "parent_pid", json_count(space->parent_pid) },
			{ "space", json_count(space->id) },
			{ "name", json_text(space->name) },
			{ "snapshots", json_count(inventory->snapshots.v[i]) },
			/* NULL leaves the member out. */
			{ "mappings", inventory->with_mappings ? describe_mappings(space) : NULL },
		};

		json_array_append_new(processes, json_from_members(members, ARRAY_SIZE(members)));
	}
	return processes;
}

int take_inventory(struct source *source, bool with_mappings, json_t **summary)
{
	struct inventory inventory = { .trace.header = source->header,
				       .with_mappings = with_mappings };
	int error = source_each(source, note_batch, &inventory);

	inventory.trace.status = source->status;
	inventory.trace.most_pages = inventory.pages * source->header.sample;
	if (!error) {
		*summary = trace_summary(&inventory.trace, source->format, inventory.pages);
		error = json_put(*summary, "processes", describe_spaces(&inventory));
	}
	map_free(&inventory.words);
	space_table_free(&inventory.spaces);
	free(inventory.snapshots.v);
	return error;
}

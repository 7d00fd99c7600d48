/* The hottest and the never-touched parts of each binary. A page is the finest that a trace can
 * tell. */
#include "base/json.h"
#include "report/demangle.h"
#include "report/symbols.h"
#include "report/tables.h"

#define BINARIES_MAX 60
#define PARTS_MAX 6
#define NAMES_MAX 3

/* A run of pages in the file that were all touched equally often. */
struct part {
	uint64_t first, count, touches;
};

struct study {
	const struct binary *binary;
	const struct table_options *options;
	uint64_t one_in; /* a sample cannot tell that a page was never touched */
	struct symbols symbols;
	VEC(struct part) parts;
	struct u64s order;
};

static uint64_t overlap(const struct extent *extent, const struct part *part)
{
	return subtract_or_zero(
		MIN(extent->offset + extent->size, (part->first + part->count) * DEFAULT_PAGE_SIZE),
		MAX(extent->offset, part->first * DEFAULT_PAGE_SIZE));
}

/* Names the extents that take most of the part. With `whole`, only those that lie entirely within
 * it. */
static int name_extents(const struct extents *extents, const struct part *part, bool whole,
			json_t *names, uint64_t *count)
{
	struct u64s order = { 0 };
	int error = 0;

	*count = 0;
	for (size_t i = 0; !error && i < extents->n; i++) {
		uint64_t shared = overlap(&extents->v[i], part);

		shared *= !whole || shared == extents->v[i].size;
		*count += shared > 0;
		error = vec_push(&order, shared);
	}
	if (!error)
		error = rank_largest(&order, MIN(*count, NAMES_MAX));
	for (size_t i = 0; !error && i < order.n; i++) {
		const char *name = extents->v[order.v[i]].name;
		char *plain = demangle(name);

		error = json_add(names, json_text(plain ? plain : name));
		free(plain);
	}
	free(order.v);
	return error;
}

static int describe_part(const struct study *study, const struct part *part, json_t *rows)
{
	const struct json_member members[] = {
		{ "offset", json_sprintf("0x%" PRIx64, part->first * DEFAULT_PAGE_SIZE) },
		{ "pages", json_count(part->count) },
		{ "share",
		  json_real(ratio((double)part->touches, (double)study->options->snapshots)) },
		{ "sections", json_array() },
		{ "symbols", json_array() },
	};
	json_t *row = json_from_members(members, ARRAY_SIZE(members));
	uint64_t count;

	TRY(json_add(rows, row));
	TRY(name_extents(&study->symbols.sections, part, false, json_object_get(row, "sections"),
			 &count));
	TRY(name_extents(&study->symbols.symbols, part, !part->touches,
			 json_object_get(row, "symbols"), &count));
	return json_put(row, "symbol_count", json_count(count));
}

static int describe_parts(struct study *study, bool touched, json_t *rows)
{
	size_t eligible = 0;

	study->order.n = 0;
	vec_for_each(part, &study->parts) {
		uint64_t weight = touched ? part->touches : part->count * !part->touches;

		eligible += weight > 0;
		TRY(vec_push(&study->order, weight));
	}
	TRY(rank_largest(&study->order, MIN(eligible, PARTS_MAX)));
	vec_for_each(index, &study->order)
		TRY(describe_part(study, &study->parts.v[*index], rows));
	return 0;
}

static int split_into_parts(struct study *study)
{
	struct run_iterator run = { .set = &study->binary->mapped };

	while (pageset_next_run(&run)) {
		for (uint64_t page = run.first; page < run.first + run.count; page++) {
			uint64_t touches = map_get(&study->binary->touches, page);

			if (page == run.first ||
			    study->parts.v[study->parts.n - 1].touches != touches)
				TRY(vec_push(&study->parts, (struct part){ page, 0, touches }));
			study->parts.v[study->parts.n - 1].count++;
		}
	}
	return 0;
}

static uint64_t touched_bytes(const struct study *study, const struct extent *section)
{
	uint64_t bytes = 0;

	vec_for_each(part, &study->parts)
		bytes += part->touches ? overlap(section, part) : 0;
	return bytes;
}

static json_t *describe_section(const struct study *study, const struct extent *section)
{
	const struct json_member members[] = {
		{ "name", json_text(section->name) },
		{ "bytes", json_count(section->size) },
		{ "touched_bytes", json_count(touched_bytes(study, section)) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static int describe_sections(const struct study *study, json_t *rows)
{
	vec_for_each(section, &study->symbols.sections)
		if (section->size >= DEFAULT_PAGE_SIZE || !strcmp(section->name, ".text"))
			TRY(json_add(rows, describe_section(study, section)));
	return 0;
}

/* Its three lists are still empty. */
static json_t *describe_binary(const struct study *study)
{
	const struct binary *binary = study->binary;
	const struct json_member members[] = {
		{ "path", json_text(binary->path) },
		{ "build_id", json_text(binary->build_id) },
		{ "symbols_note",
		  study->symbols.problem ? json_string(study->symbols.problem) : json_null() },
		{ "mapped_pages", json_count(pageset_count(&binary->mapped)) },
		{ "touched_pages", json_count(MIN(binary->touches.count * study->one_in,
						  pageset_count(&binary->mapped))) },
		{ "sections", json_array() },
		{ "hottest", json_array() },
		{ "never_touched", json_array() },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static int study_binary(struct study *study, json_t *rows)
{
	const struct binary *binary = study->binary;
	json_t *row;

	TRY(symbols_load(&study->symbols, binary->path, binary->build_id, binary->pid,
			 study->options->root));
	TRY(split_into_parts(study));
	row = describe_binary(study);
	TRY(json_add(rows, row));
	if (study->one_in == 1)
		TRY(describe_sections(study, json_object_get(row, "sections")));
	if (study->options->knows_heat)
		TRY(describe_parts(study, true, json_object_get(row, "hottest")));
	return study->options->knows_all && study->one_in == 1
		       ? describe_parts(study, false, json_object_get(row, "never_touched"))
		       : 0;
}

int describe_binaries(const struct page_index *page_index, const struct table_options *options,
		      json_t *report)
{
	struct u64s order = { 0 };
	json_t *rows = json_array();
	int error = json_put(report, "binaries", rows);

	for (size_t i = 0; !error && i < page_index->binaries.n; i++)
		error = vec_push(&order, page_index->binaries.v[i].touches.count);
	if (!error)
		error = rank_largest(&order, BINARIES_MAX);
	for (size_t i = 0; !error && i < order.n; i++) {
		struct study study = { .binary = &page_index->binaries.v[order.v[i]],
				       .options = options,
				       .one_in = page_index->header->sample };

		/* A sample that missed a binary says nothing of it. */
		if (study.one_in == 1 || study.binary->touches.count)
			error = study_binary(&study, rows);
		symbols_free(&study.symbols);
		free(study.parts.v);
		free(study.order.v);
	}
	free(order.v);
	return error;
}

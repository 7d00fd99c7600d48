/* The hottest and the never-touched parts of each binary, to the nearest page. */
#include "base/json.h"
#include "report/demangle.h"
#include "report/symbols.h"
#include "report/tables.h"

#define BINARIES_MAX 60
#define PARTS_MAX 6
#define NAMES_MAX 3

/* A run of pages in the file that were all touched equally often. */
struct part {
	uint64_t first, count; /* pages of the file */
	uint64_t touches;      /* the snapshots that touched each */
};

struct binary_usage {
	const struct binary *binary;
	const struct table_options *options;
	uint64_t one_in; /* a sample cannot tell that a page was never touched */
	struct symbols symbols;
	VEC(struct part) parts;
	struct u64s order; /* for ranking the parts */
};

/* In bytes. */
static uint64_t overlap(const struct file_range *file_range, const struct part *part)
{
	return subtract_or_zero(MIN(file_range->offset + file_range->size,
				    (part->first + part->count) * DEFAULT_PAGE_SIZE),
				MAX(file_range->offset, part->first * DEFAULT_PAGE_SIZE));
}

/* Names the ranges that take most of the part. With `whole`, only those entirely within it. */
static int name_ranges(const struct file_ranges *file_ranges, const struct part *part, bool whole,
		       json_t *names, uint64_t *count)
{
	struct u64s order = { 0 };
	int error = 0;

	*count = 0;
	for (size_t i = 0; !error && i < file_ranges->n; i++) {
		uint64_t shared = overlap(&file_ranges->v[i], part);

		shared *= !whole || shared == file_ranges->v[i].size;
		*count += shared > 0;
		error = vec_push(&order, shared);
	}
	if (!error)
		error = rank_largest(&order, MIN(*count, NAMES_MAX));
	for (size_t i = 0; !error && i < order.n; i++) {
		const char *name = file_ranges->v[order.v[i]].name;
		char *plain = demangle(name);

		error = json_add(names, json_text(plain ? plain : name));
		free(plain);
	}
	free(order.v);
	return error;
}

static int describe_part(const struct binary_usage *usage, const struct part *part, json_t *rows)
{
	const struct json_member members[] = {
		{ "offset", json_sprintf("0x%" PRIx64, part->first * DEFAULT_PAGE_SIZE) },
		{ "pages", json_count(part->count) },
		{ "share",
		  json_real(ratio((double)part->touches, (double)usage->options->snapshots)) },
		{ "sections", json_array() },
		{ "symbols", json_array() },
	};
	json_t *row = json_from_members(members, ARRAY_SIZE(members));
	uint64_t count;

	TRY(json_add(rows, row));
	TRY(name_ranges(&usage->symbols.sections, part, false, json_object_get(row, "sections"),
			&count));
	TRY(name_ranges(&usage->symbols.symbols, part, !part->touches,
			json_object_get(row, "symbols"), &count));
	return json_put(row, "symbol_count", json_count(count));
}

static int describe_parts(struct binary_usage *usage, bool touched, json_t *rows)
{
	size_t eligible = 0;

	usage->order.n = 0;
	vec_for_each(part, &usage->parts) {
		uint64_t weight = touched ? part->touches : part->count * !part->touches;

		eligible += weight > 0;
		TRY(vec_push(&usage->order, weight));
	}
	TRY(rank_largest(&usage->order, MIN(eligible, PARTS_MAX)));
	vec_for_each(index, &usage->order)
		TRY(describe_part(usage, &usage->parts.v[*index], rows));
	return 0;
}

static int split_into_parts(struct binary_usage *usage)
{
	struct run_iterator run = { .set = &usage->binary->mapped };

	while (pageset_next_run(&run)) {
		for (uint64_t page = run.first; page < run.first + run.count; page++) {
			uint64_t touches = map_get(&usage->binary->touches, page);

			if (page == run.first ||
			    usage->parts.v[usage->parts.n - 1].touches != touches)
				TRY(vec_push(&usage->parts, (struct part){ page, 0, touches }));
			usage->parts.v[usage->parts.n - 1].count++;
		}
	}
	return 0;
}

static uint64_t touched_bytes(const struct binary_usage *usage, const struct file_range *section)
{
	uint64_t bytes = 0;

	vec_for_each(part, &usage->parts)
		bytes += part->touches ? overlap(section, part) : 0;
	return bytes;
}

static json_t *describe_section(const struct binary_usage *usage, const struct file_range *section)
{
	const struct json_member members[] = {
		{ "name", json_text(section->name) },
		{ "bytes", json_count(section->size) },
		{ "touched_bytes", json_count(touched_bytes(usage, section)) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static int describe_sections(const struct binary_usage *usage, json_t *rows)
{
	vec_for_each(section, &usage->symbols.sections)
		if (section->size >= DEFAULT_PAGE_SIZE || !strcmp(section->name, ".text"))
			TRY(json_add(rows, describe_section(usage, section)));
	return 0;
}

/* Its three lists are still empty. */
static json_t *describe_binary(const struct binary_usage *usage)
{
	const struct binary *binary = usage->binary;
	const struct json_member members[] = {
		{ "path", json_text(binary->path) },
		{ "build_id", json_text(binary->build_id) },
		{ "symbols_note",
		  usage->symbols.problem ? json_string(usage->symbols.problem) : json_null() },
		{ "mapped_pages", json_count(pageset_count(&binary->mapped)) },
		{ "touched_pages", json_count(MIN(binary->touches.count * usage->one_in,
						  pageset_count(&binary->mapped))) },
		{ "sections", json_array() },
		{ "hottest", json_array() },
		{ "never_touched", json_array() },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

static int add_binary(struct binary_usage *usage, json_t *rows)
{
	const struct binary *binary = usage->binary;
	json_t *row;

	TRY(symbols_load(&usage->symbols, binary->path, binary->build_id, binary->pid,
			 usage->options->root));
	TRY(split_into_parts(usage));
	row = describe_binary(usage);
	TRY(json_add(rows, row));
	if (usage->one_in == 1)
		TRY(describe_sections(usage, json_object_get(row, "sections")));
	if (usage->options->knows_heat)
		TRY(describe_parts(usage, true, json_object_get(row, "hottest")));
	return usage->options->knows_all && usage->one_in == 1
		       ? describe_parts(usage, false, json_object_get(row, "never_touched"))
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
		struct binary_usage usage = { .binary = &page_index->binaries.v[order.v[i]],
					      .options = options,
					      .one_in = page_index->header->sample };

		/* A sample that missed a binary says nothing of it. */
		if (usage.one_in == 1 || usage.binary->touches.count)
			error = add_binary(&usage, rows);
		symbols_free(&usage.symbols);
		free(usage.parts.v);
		free(usage.order.v);
	}
	free(order.v);
	return error;
}

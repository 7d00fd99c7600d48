#include "report/tables.h"

#include "base/json.h"
#include "base/random.h"
#include "base/sort.h"
#include "report/heatmap.h"

#define PROCESSES_MAX 1000
#define MAPPINGS_MAX 300

/*
 * Each item becomes one integer to sort. Its high half is the weight subtracted from the maximum,
 * so that the largest comes first, and its low half is the index.
 */
int rank_largest(struct u64s *weights, size_t most)
{
	for (size_t i = 0; i < weights->n; i++)
		weights->v[i] = (UINT32_MAX - MIN(weights->v[i], UINT32_MAX)) << 32 | i;
	TRY(sort_u64(weights->v, weights->n));
	weights->n = MIN(weights->n, most);
	vec_for_each(item, weights)
		*item &= UINT32_MAX;
	return 0;
}

static json_t *describe_process(const struct page_index *page_index,
				const struct indexed_process *process)
{
	uint64_t one_in = page_index->header->sample;
	const struct json_member members[] = {
		{ "space", json_count(process->space->id) },
		{ "pid", json_count(process->space->pid) },
		{ "name", json_text(process->space->name) },
		{ "snapshots", json_count(process->snapshots) },
		{ "touched_pages", json_count(process->pages * one_in) },
		{ "mean_working_set_pages", json_real(ratio((double)(process->accessed * one_in),
							    (double)process->snapshots)) },
		{ "peak_working_set_pages", json_count(process->peak_accessed * one_in) },
		{ "peak_resident_pages", page_index->header->interval_ns
						 ? json_count(process->peak_resident * one_in)
						 : json_null() },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

int describe_processes(const struct page_index *page_index, const struct table_options *options,
		       json_t *report)
{
	struct u64s order = { 0 };
	json_t *rows = json_array();
	int error = json_put(report, "processes", rows);

	for (size_t i = 0; !error && i < page_index->processes.n; i++)
		error = vec_push(&order, page_index->processes.v[i].pages);
	if (!error)
		error = rank_largest(&order, PROCESSES_MAX);
	for (size_t i = 0; !error && i < order.n; i++)
		error = json_add(
			rows, describe_process(page_index, &page_index->processes.v[order.v[i]]));
	free(order.v);
	return error < 0 ? error
			 : json_put(report, "process_count", json_count(page_index->processes.n));
}

struct program {
	const char *name;
	uint64_t processes, pages, largest_resident;
};

struct programs {
	VEC_MEMBERS(struct program);
	struct map index;
	struct u64s order;
};

static int list_programs(const struct page_index *page_index, struct programs *programs)
{
	vec_for_each(process, &page_index->processes) {
		uint64_t hash = hash_text(0, process->space->name),
			 number = map_get(&programs->index, hash);
		struct program *program;

		if (!number || !programs->n) {
			TRY(vec_push(programs, (struct program){ process->space->name }));
			TRY(map_set(&programs->index, hash, number = programs->n));
		}
		program = &programs->v[number - 1];
		program->processes++;
		program->pages += process->pages;
		program->largest_resident = MAX(program->largest_resident, process->peak_resident);
	}
	vec_for_each(program, programs)
		TRY(vec_push(&programs->order, program->pages));
	return rank_largest(&programs->order, PROCESSES_MAX);
}

int describe_programs(const struct page_index *page_index, json_t *report)
{
	uint64_t one_in = page_index->header->sample;
	struct programs programs = { 0 };
	json_t *rows = json_array();
	int error = json_put(report, "programs", rows);

	if (!error)
		error = list_programs(page_index, &programs);
	for (size_t i = 0; !error && i < programs.order.n; i++) {
		const struct program *program = &programs.v[programs.order.v[i]];
		const struct json_member members[] = {
			{ "name", json_text(program->name) },
			{ "processes", json_count(program->processes) },
			{ "touched_pages", json_count(program->pages * one_in) },
			{ "largest_resident_pages",
			  page_index->header->interval_ns
				  ? json_count(program->largest_resident * one_in)
				  : json_null() },
		};

		error = json_add(rows, json_from_members(members, ARRAY_SIZE(members)));
	}
	free(programs.v);
	free(programs.order.v);
	map_free(&programs.index);
	return error;
}

static json_t *describe_area(const struct page_index *page_index,
			     const struct table_options *options, const struct area *area)
{
	const struct indexed_process *process =
		page_index->processes.n ? &page_index->processes.v[area->process] : NULL;
	uint64_t pages = area->pages * page_index->header->sample;
	double mean = ratio((double)(area->touches * page_index->header->sample),
			    (double)(process && page_index->header->interval_ns && !area->is_shared
					     ? process->snapshots
					     : options->snapshots));
	const struct json_member members[] = {
		{ "shared", json_boolean(area->is_shared) },
		{ "space", process ? json_count(process->space->id) : json_null() },
		{ "pid", process ? json_count(process->space->pid) : json_null() },
		{ "name", json_text(area->name) },
		{ "start", json_address(page_index, area->first) },
		{ "end", json_address(page_index, area->end) },
		{ "mapped_pages", area->mapped ? json_count(area->mapped) : json_null() },
		{ "touched_pages", json_count(area->mapped ? MIN(pages, area->mapped) : pages) },
		{ "mean_working_set_pages",
		  options->knows_heat
			  ? json_real(area->mapped ? MIN(mean, (double)area->mapped) : mean)
			  : json_null() },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

int describe_mappings(const struct page_index *page_index, const struct table_options *options,
		      json_t *report)
{
	struct u64s order = { 0 };
	json_t *rows = json_array();
	int error = json_put(report, "mappings", rows);

	for (size_t i = 0; !error && i < page_index->areas.n; i++)
		error = vec_push(&order, page_index->areas.v[i].pages);
	if (!error)
		error = rank_largest(&order, MAPPINGS_MAX);
	for (size_t i = 0; !error && i < order.n; i++)
		error = json_add(
			rows, describe_area(page_index, options, &page_index->areas.v[order.v[i]]));
	free(order.v);
	return error < 0 ? error
			 : json_put(report, "mapping_count", json_count(page_index->areas.n));
}

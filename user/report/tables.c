#include "report/tables.h"

#include "base/json.h"
#include "base/sort.h"
#include "report/heatmap.h"

#define PROCESSES_MAX 1000
#define MAPPINGS_MAX 300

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

static json_t *describe_process(const struct atlas *atlas, const struct atlas_process *process)
{
	uint64_t one_in = atlas->header->sample;

	return json_pack("{so so so so so sf so so}", "space", json_count(process->space->id),
			 "pid", json_count(process->space->pid), "name",
			 json_text(process->space->name), "snapshots",
			 json_count(process->snapshots), "touched_pages",
			 json_count(process->pages * one_in), "mean_working_set_pages",
			 ratio((double)(process->accessed * one_in), (double)process->snapshots),
			 "peak_working_set_pages", json_count(process->peak_accessed * one_in),
			 "peak_resident_pages",
			 atlas->header->interval_ns ? json_count(process->peak_resident * one_in)
						    : json_null());
}

int describe_processes(const struct atlas *atlas, const struct table_options *options,
		       json_t *report)
{
	struct u64s order = { 0 };
	json_t *rows = json_array();
	int error = json_put(report, "processes", rows);

	for (size_t i = 0; !error && i < atlas->processes.n; i++)
		error = vec_push(&order, atlas->processes.v[i].pages);
	if (!error)
		error = rank_largest(&order, PROCESSES_MAX);
	for (size_t i = 0; !error && i < order.n; i++)
		error = json_add(rows, describe_process(atlas, &atlas->processes.v[order.v[i]]));
	free(order.v);
	return error < 0 ? error
			 : json_put(report, "process_count", json_count(atlas->processes.n));
}

static json_t *describe_area(const struct atlas *atlas, const struct table_options *options,
			     const struct area *area)
{
	const struct atlas_process *process =
		atlas->processes.n ? &atlas->processes.v[area->process] : NULL;
	uint64_t pages = area->pages * atlas->header->sample;
	double mean = ratio((double)(area->touches * atlas->header->sample),
			    (double)(process && atlas->header->interval_ns ? process->snapshots
									   : options->snapshots));

	return json_pack("{so so so so so so so so}", "space",
			 process ? json_count(process->space->id) : json_null(), "pid",
			 process ? json_count(process->space->pid) : json_null(), "name",
			 json_text(area->name), "start", json_address(atlas, area->first), "end",
			 json_address(atlas, area->end), "mapped_pages",
			 area->mapped ? json_count(area->mapped) : json_null(), "touched_pages",
			 json_count(area->mapped ? MIN(pages, area->mapped) : pages),
			 "mean_working_set_pages",
			 options->knows_heat
				 ? json_real(area->mapped ? MIN(mean, (double)area->mapped) : mean)
				 : json_null());
}

int describe_mappings(const struct atlas *atlas, const struct table_options *options,
		      json_t *report)
{
	struct u64s order = { 0 };
	json_t *rows = json_array();
	int error = json_put(report, "mappings", rows);

	for (size_t i = 0; !error && i < atlas->areas.n; i++)
		error = vec_push(&order, atlas->areas.v[i].pages);
	if (!error)
		error = rank_largest(&order, MAPPINGS_MAX);
	for (size_t i = 0; !error && i < order.n; i++)
		error = json_add(rows, describe_area(atlas, options, &atlas->areas.v[order.v[i]]));
	free(order.v);
	return error < 0 ? error : json_put(report, "mapping_count", json_count(atlas->areas.n));
}

#include "sim/simulation.h"

#include "sim/opt_sizes.h"
#include "sim/results.h"
#include "trace/intern.h"

/* With threads, a chunk must outweigh waking them; alone, it should stay in cache. */
#define SHARED_CHUNK ((size_t)16 * BATCH_REFERENCES)
/* From this many LRU sizes, the whole curve is cheaper than a simulation of each. */
#define CURVE_FROM_SIZES 3

static int add_runner(struct simulation *simulation, const struct policy *policy, size_t result)
{
	struct instance *instance;

	if (simulation->runners.n == INSTANCES_MAX)
		return fail(E2BIG, "that is more than %d simulations at once; ask for fewer sizes",
			    INSTANCES_MAX);
	TRY(vec_reserve(&simulation->runners, simulation->runners.n + 1));
	instance = calloc(1, policy->state_size);
	if (!instance)
		return fail_memory();
	if (policy != &policy_lru_curve)
		instance->setting = scale_setting(simulation, &simulation->results.v[result]);
	simulation->runners.v[simulation->runners.n++] =
		(struct runner){ policy, instance, result };
	simulation->needs_times |= policy->has_window && instance->setting.in_ns;
	simulation->needs_ticks |= policy->has_window && !instance->setting.in_ns;
	return 0;
}

static int add_opt_runner(struct simulation *simulation)
{
	uint64_t sizes[OPT_SIZES_MAX];
	size_t count = 0;

	vec_for_each(result, &simulation->results) {
		if (result->policy != &policy_opt)
			continue;
		if (count == OPT_SIZES_MAX)
			return fail(E2BIG, "OPT takes at most %d sizes in one pass", OPT_SIZES_MAX);
		sizes[count++] = scale_setting(simulation, result).size;
	}
	if (!count)
		return 0;
	TRY(add_runner(simulation, &policy_opt_sizes, 0));
	opt_sizes_choose(simulation->runners.v[simulation->runners.n - 1].instance, sizes, count,
			 simulation->opt_one_in);
	return 0;
}

static bool needs_own_runner(const struct simulation *simulation, const struct policy *policy)
{
	return !(policy == &policy_lru && simulation->wants_curve) &&
	       !(policy == &policy_opt && simulation->opt_one_in);
}

static int add_runners(struct simulation *simulation)
{
	size_t lru_sizes = 0;

	vec_for_each(result, &simulation->results)
		lru_sizes += result->policy == &policy_lru;
	simulation->wants_curve |= lru_sizes >= CURVE_FROM_SIZES;
	if (simulation->wants_curve)
		TRY(add_runner(simulation, &policy_lru_curve, 0));
	if (simulation->opt_one_in)
		TRY(add_opt_runner(simulation));
	for (size_t i = 0; i < simulation->results.n; i++)
		if (needs_own_runner(simulation, simulation->results.v[i].policy))
			TRY(add_runner(simulation, simulation->results.v[i].policy, i));
	if (simulation->needs_times && !simulation->trace.header.has_time)
		return fail(EINVAL,
			    "the trace has no clock times; give windows as counts of references");
	return 0;
}

static int run_one(void *context, size_t item)
{
	const struct simulation *simulation = context;
	const struct runner *runner = &simulation->runners.v[item];

	if (simulation->running->freed.n && runner->policy->remove_freed)
		TRY(runner->policy->remove_freed(runner->instance, simulation->running));
	return simulation->running->ids.n
		       ? runner->policy->run(runner->instance, simulation->running)
		       : 0;
}

/* Hands the chunk to the pool, and goes on to fill the other one. */
static int dispatch(struct simulation *simulation)
{
	struct chunk **chunk = &simulation->filling;

	TRY(thread_pool_wait(&simulation->pool));
	simulation->running = *chunk;
	simulation->running->pages = simulation->ids.count;
	thread_pool_post(&simulation->pool,
			 (*chunk)->ids.n || (*chunk)->freed.n ? simulation->runners.n : 0);
	if (simulation->pool.threads.n)
		*chunk = &simulation->chunks[*chunk == simulation->chunks];
	else
		TRY(thread_pool_wait(&simulation->pool));
	(*chunk)->freed.n = 0;
	(*chunk)->ids.n = (*chunk)->writes.n = (*chunk)->ticks.n = (*chunk)->times_ns.n = 0;
	return 0;
}

static int fill(struct simulation *simulation, struct chunk *chunk,
		const struct pagetrail_batch *batch, size_t from, size_t count)
{
	const uint64_t *keys = batch->pages + from;

	/* The pages of a sample have no neighbours. */
	TRY(batch->snapshot && simulation->scale == 1
		    ? intern_cached(&simulation->id_cache, &simulation->ids, keys, count,
				    &chunk->ids)
		    : intern(&simulation->ids, keys, count, &chunk->ids));
	if (simulation->observe)
		TRY(vec_append(&simulation->batch_ids, chunk->ids.v + chunk->ids.n - count, count));
	if (simulation->trace.header.has_writes)
		TRY(batch->writes ? vec_append(&chunk->writes, batch->writes + from, count)
				  : vec_extend(&chunk->writes, chunk->ids.n));
	for (size_t i = 0; simulation->needs_ticks && i < count; i++)
		TRY(vec_push(&chunk->ticks, batch_tick(batch, from + i)));
	for (size_t i = 0; simulation->needs_times && i < count; i++)
		TRY(vec_push(&chunk->times_ns, batch->time_ns));
	return 0;
}

/*
 * A new page's number is the size of the map, so a freed page must keep an entry. It moves to the
 * key ~number, whose high bits are all set, as those of no recorded page are.
 */
static int free_pages(struct simulation *simulation, const struct pagetrail_batch *batch)
{
	bool starts_chunk = true;

	for (size_t i = 0; i < batch->freed_count; i++) {
		uint64_t id = map_get(&simulation->ids, batch->freed[i]);

		if (!id || map_get(&simulation->ids, ~id))
			continue;
		if (starts_chunk)
			TRY(dispatch(simulation));
		starts_chunk = false;
		map_remove(&simulation->ids, map_probe(&simulation->ids, batch->freed[i]));
		number_cache_remove(&simulation->id_cache, batch->freed[i]);
		TRY(map_set(&simulation->ids, ~id, id));
		TRY(vec_push(&simulation->filling->freed, id));
		simulation->filling->freed_tick = batch->tick + 1;
		simulation->filling->freed_ns = batch->time_ns;
		simulation->freed++;
	}
	return 0;
}

static int feed(struct simulation *simulation, const struct pagetrail_batch *batch)
{
	size_t limit = simulation->pool.threads.n || simulation->runners.n > 1 ? SHARED_CHUNK
									       : BATCH_REFERENCES;

	totals_add(&simulation->trace.totals, batch);
	TRY(free_pages(simulation, batch));
	for (size_t done = 0, count; done < batch->count; done += count) {
		count = MIN(batch->count - done, limit - simulation->filling->ids.n);
		TRY(fill(simulation, simulation->filling, batch, done, count));
		if (simulation->filling->ids.n == limit)
			TRY(dispatch(simulation));
	}
	simulation->peak_pages =
		MAX(simulation->peak_pages,
		    (simulation->ids.count - simulation->freed) * simulation->scale);
	return 0;
}

/* Parts take turns by block, so that each is a sparser sample of the same kind. */
static struct simulation *part_of(const struct simulation *simulation, uint64_t key)
{
	return &simulation->parts[(PAGETRAIL_PAGE(key) / simulation->scale + PAGETRAIL_SPACE(key)) %
				  SAMPLE_PARTS];
}

static int feed_parts(struct simulation *simulation, const struct pagetrail_batch *batch)
{
	struct pagetrail_batch part_batch = *batch;

	for (size_t i = 0; i < batch->count; i++) {
		struct simulation *part = part_of(simulation, batch->pages[i]);

		TRY(vec_push(&part->part_pages, batch->pages[i]));
	}
	for (size_t i = 0; i < batch->freed_count; i++) {
		struct simulation *part = part_of(simulation, batch->freed[i]);

		TRY(vec_push(&part->part_freed, batch->freed[i]));
	}
	part_batch.writes = NULL;
	for (struct simulation *part = simulation->parts; part < simulation->parts + SAMPLE_PARTS;
	     part++) {
		part_batch.pages = part->part_pages.v;
		part_batch.count = part->part_pages.n;
		part_batch.freed = part->part_freed.v;
		part_batch.freed_count = part->part_freed.n;
		TRY(feed(part, &part_batch));
		part->part_pages.n = part->part_freed.n = 0;
	}
	return 0;
}

static int end_warmup(struct simulation *simulation)
{
	const struct trace_totals *totals = &simulation->trace.totals;

	TRY(dispatch(simulation));
	TRY(thread_pool_wait(&simulation->pool));
	vec_for_each(runner, &simulation->runners) {
		if (runner->policy->end_warmup && totals->started)
			runner->policy->end_warmup(runner->instance, totals->original_references,
						   totals->end_ns);
		runner->warm = runner->instance->outcome;
	}
	simulation->is_warming = false;
	simulation->warm_totals = *totals;
	simulation->warm_pages = simulation->ids.count;
	for (size_t i = 0; simulation->parts && i < SAMPLE_PARTS; i++)
		TRY(end_warmup(&simulation->parts[i]));
	return 0;
}

static int feed_all(struct simulation *simulation, const struct pagetrail_batch *batch)
{
	simulation->batch_ids.n = 0;
	TRY(feed(simulation, batch));
	if (simulation->observe)
		TRY(simulation->observe(simulation->context, batch, simulation->batch_ids.v));
	return simulation->parts ? feed_parts(simulation, batch) : 0;
}

static int put(void *context, const struct pagetrail_batch *batch)
{
	struct simulation *simulation = context;
	struct pagetrail_batch front, rest = *batch;

	if (simulation->is_warming &&
	    !warmup_covers(simulation->warmup, &simulation->trace.totals, batch)) {
		if (warmup_cut(simulation->warmup, &rest, &front))
			TRY(feed_all(simulation, &front));
		TRY(end_warmup(simulation));
	}
	return feed_all(simulation, &rest);
}

static int begin(struct simulation *simulation, const struct trace_header *header, uint64_t scale)
{
	unsigned threads = simulation->threads ? simulation->threads : usable_cpus();

	simulation->trace.header = *header;
	simulation->scale = scale;
	simulation->filling = simulation->chunks;
	TRY(add_runners(simulation));
	simulation->pool.work = run_one;
	simulation->pool.context = simulation;
	thread_pool_start(&simulation->pool, MIN(threads - 1, simulation->runners.n));
	return 0;
}

static int begin_parts(struct simulation *simulation)
{
	simulation->parts = calloc(SAMPLE_PARTS, sizeof(*simulation->parts));
	if (!simulation->parts)
		return fail_memory();
	for (struct simulation *part = simulation->parts; part < simulation->parts + SAMPLE_PARTS;
	     part++) {
		part->threads = 1;
		part->wants_curve = simulation->wants_curve;
		part->opt_one_in = simulation->opt_one_in;
		TRY(vec_append(&part->results, simulation->results.v, simulation->results.n));
		TRY(begin(part, &simulation->trace.header, simulation->scale * SAMPLE_PARTS));
	}
	return 0;
}

static void collect_opt(struct simulation *simulation, const struct instance *instance)
{
	size_t index = 0;

	vec_for_each(result, &simulation->results)
		if (result->policy == &policy_opt)
			result->outcome.faults =
				opt_sizes_faults(instance, index++) * simulation->scale;
}

static int finish(struct simulation *simulation)
{
	TRY(dispatch(simulation));
	TRY(thread_pool_wait(&simulation->pool));
	simulation->pages = simulation->ids.count * simulation->scale;
	vec_for_each(runner, &simulation->runners) {
		struct outcome *outcome;

		if (runner->policy->finish)
			TRY(runner->policy->finish(runner->instance, &simulation->trace.totals));
		if (runner->policy == &policy_lru_curve) {
			simulation->curve = (const struct lru_curve *)runner->instance;
			continue;
		}
		if (runner->policy == &policy_opt_sizes) {
			collect_opt(simulation, runner->instance);
			continue;
		}
		outcome = &simulation->results.v[runner->result].outcome;
		*outcome = runner->instance->outcome;
		outcome->faults -= runner->warm.faults;
		outcome->evictions -= runner->warm.evictions;
		outcome->writebacks -= runner->warm.writebacks;
		*outcome = scale_outcome(simulation, *outcome);
		if (!runner->instance->setting.in_ns)
			outcome->space_time *= (double)simulation->trace.header.sample;
	}
	return 0;
}

int simulation_run(struct simulation *simulation, struct source *source)
{
	TRY(warmup_check(simulation->warmup, &source->header));
	simulation->is_warming = simulation->warmup.length;
	TRY(begin(simulation, &source->header, source->header.sample));
	if (simulation->scale > 1 && simulation->runners.n)
		TRY(begin_parts(simulation));
	TRY(source_each(source, put, simulation));
	if (simulation->is_warming)
		return warmup_refuse(simulation->warmup, &simulation->trace.totals);
	simulation->trace.status = source->status;
	simulation->trace.most_pages = simulation->peak_pages;
	TRY(finish(simulation));
	for (size_t i = 0; simulation->parts && i < SAMPLE_PARTS; i++)
		TRY(finish(&simulation->parts[i]));
	vec_for_each(result, &simulation->results)
		complete_result(simulation, result);
	return 0;
}

int simulation_run_trace(struct simulation *simulation, struct rewindable *trace)
{
	struct source *source;
	int error;

	TRY(rewindable_open(trace, &source));
	error = simulation_run(simulation, source);
	source_free(source);
	return error;
}

void simulation_free(struct simulation *simulation)
{
	thread_pool_stop(&simulation->pool);
	for (size_t i = 0; simulation->parts && i < SAMPLE_PARTS; i++)
		simulation_free(&simulation->parts[i]);
	free(simulation->parts);
	free(simulation->part_pages.v);
	free(simulation->part_freed.v);
	vec_for_each(runner, &simulation->runners) {
		runner->policy->release(runner->instance);
		free(runner->instance);
	}
	for (size_t i = 0; i < ARRAY_SIZE(simulation->chunks); i++) {
		free(simulation->chunks[i].freed.v);
		free(simulation->chunks[i].ids.v);
		free(simulation->chunks[i].writes.v);
		free(simulation->chunks[i].ticks.v);
		free(simulation->chunks[i].times_ns.v);
	}
	free(simulation->batch_ids.v);
	free(simulation->runners.v);
	free(simulation->results.v);
	map_free(&simulation->ids);
	number_cache_free(&simulation->id_cache);
	*simulation = (struct simulation){ 0 };
}

int list_round_sizes(uint64_t low, uint64_t high, unsigned per_doubling, struct u64s *sizes)
{
	uint64_t size = MAX(MIN(low, high), 1);

	sizes->n = 0;
	while (size < high) {
		uint64_t power_of_two_below = UINT64_C(1) << (63 - __builtin_clzll(size));
		uint64_t step = MAX(power_of_two_below / per_doubling, 1);

		TRY(vec_push(sizes, size));
		size = (size / step + 1) * step;
	}
	return vec_push(sizes, MAX(high, 1));
}

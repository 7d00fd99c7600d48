#include "sim/simulation.h"

#include "trace/intern.h"

/* With threads, a chunk must outweigh waking them; alone, it should stay in cache. */
#define SHARED_CHUNK ((size_t)16 * BATCH_REFERENCES)
/* From this many LRU sizes, the whole curve is cheaper than a simulation of each. */
#define CURVE_FROM_SIZES 3

static void judge(const struct simulation *simulation, struct result *result)
{
	const struct setting *setting = &result->setting;

	if (result->policy == &policy_lru && simulation->curve)
		result->outcome = lru_curve_at(simulation->curve, setting->size);
	if (result->policy->has_window)
		result->verdict = judge_window(&simulation->trace, setting->size, setting->in_ns,
					       result->outcome.mean_pages);
	else
		result->verdict =
			judge_size(&simulation->trace, result->policy->sensitivity, setting->size);
}

int simulation_add(struct simulation *simulation, const struct policy *policy,
		   struct setting setting)
{
	struct result result = { .policy = policy, .setting = setting };

	if (simulation->curve)
		judge(simulation, &result);
	return vec_push(&simulation->results, result);
}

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
		instance->setting = simulation->results.v[result].setting;
	simulation->runners.v[simulation->runners.n++] =
		(struct runner){ policy, instance, result };
	simulation->needs_times |= policy->has_window && instance->setting.in_ns;
	simulation->needs_ticks |= policy->has_window && !instance->setting.in_ns;
	return 0;
}

static int add_runners(struct simulation *simulation)
{
	size_t lru_sizes = 0;

	vec_for_each(result, &simulation->results)
		lru_sizes += result->policy == &policy_lru;
	simulation->wants_curve |= lru_sizes >= CURVE_FROM_SIZES;
	if (simulation->wants_curve)
		TRY(add_runner(simulation, &policy_lru_curve, 0));
	for (size_t i = 0; i < simulation->results.n; i++)
		if (simulation->results.v[i].policy != &policy_lru || !simulation->wants_curve)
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

	return runner->policy->run(runner->instance, simulation->running);
}

/* Hands the chunk to the crew, and returns the other one empty. */
static int dispatch(struct simulation *simulation, struct chunk **chunk)
{
	TRY(crew_wait(&simulation->crew));
	simulation->running = *chunk;
	simulation->running->pages = simulation->ids.count;
	crew_post(&simulation->crew, (*chunk)->ids.n ? simulation->runners.n : 0);
	if (simulation->crew.threads.n)
		*chunk = &simulation->chunks[*chunk == simulation->chunks];
	else
		TRY(crew_wait(&simulation->crew));
	(*chunk)->ids.n = (*chunk)->writes.n = (*chunk)->ticks.n = (*chunk)->times.n = 0;
	return 0;
}

static int fill(struct simulation *simulation, struct chunk *chunk,
		const struct pagetrail_batch *batch, size_t from, size_t count)
{
	TRY(intern(&simulation->ids, batch->pages + from, count, &chunk->ids));
	if (simulation->trace.header.has_writes)
		TRY(batch->writes ? vec_append(&chunk->writes, batch->writes + from, count)
				  : vec_extend(&chunk->writes, chunk->ids.n));
	for (size_t i = 0; simulation->needs_ticks && i < count; i++)
		TRY(vec_push(&chunk->ticks, batch_tick(batch, from + i)));
	for (size_t i = 0; simulation->needs_times && i < count; i++)
		TRY(vec_push(&chunk->times, batch->time_ns));
	return 0;
}

static int feed(struct simulation *simulation, struct source *source)
{
	size_t limit = simulation->crew.threads.n || simulation->runners.n > 1 ? SHARED_CHUNK
									       : BATCH_REFERENCES;
	struct chunk *chunk = simulation->chunks;
	struct pagetrail_batch batch;
	int more;

	while ((more = source->next(source, &batch)) > 0) {
		totals_add(&simulation->trace.totals, &batch);
		for (size_t done = 0, count; done < batch.count; done += count) {
			count = MIN(batch.count - done, limit - chunk->ids.n);
			TRY(fill(simulation, chunk, &batch, done, count));
			if (chunk->ids.n == limit)
				TRY(dispatch(simulation, &chunk));
		}
	}
	TRY(more);
	TRY(dispatch(simulation, &chunk));
	return crew_wait(&simulation->crew);
}

int simulation_run(struct simulation *simulation, struct source *source)
{
	unsigned threads = simulation->threads ? simulation->threads : usable_cpus();

	simulation->trace.header = source->header;
	TRY(add_runners(simulation));
	simulation->crew.work = run_one;
	simulation->crew.context = simulation;
	crew_hire(&simulation->crew, MIN(threads - 1, simulation->runners.n));
	TRY(feed(simulation, source));
	simulation->trace.status = source->status;
	simulation->pages = simulation->ids.count;
	vec_for_each(runner, &simulation->runners) {
		if (runner->policy->finish)
			TRY(runner->policy->finish(runner->instance, &simulation->trace.totals));
		if (runner->policy == &policy_lru_curve)
			simulation->curve = (const struct lru_curve *)runner->instance;
		else
			simulation->results.v[runner->result].outcome = runner->instance->outcome;
	}
	vec_for_each(result, &simulation->results)
		judge(simulation, result);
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
	crew_dismiss(&simulation->crew);
	vec_for_each(runner, &simulation->runners) {
		runner->policy->release(runner->instance);
		free(runner->instance);
	}
	for (size_t i = 0; i < ARRAY_SIZE(simulation->chunks); i++) {
		free(simulation->chunks[i].ids.v);
		free(simulation->chunks[i].writes.v);
		free(simulation->chunks[i].ticks.v);
		free(simulation->chunks[i].times.v);
	}
	free(simulation->runners.v);
	free(simulation->results.v);
	map_free(&simulation->ids);
	*simulation = (struct simulation){ 0 };
}

int size_ladder(uint64_t low, uint64_t high, unsigned per_doubling, struct u64s *sizes)
{
	uint64_t size = MAX(MIN(low, high), 1);

	sizes->n = 0;
	while (size < high) {
		uint64_t step =
			MAX((UINT64_C(1) << (63 - __builtin_clzll(size))) / per_doubling, 1);

		TRY(vec_push(sizes, size));
		size = (size / step + 1) * step;
	}
	return vec_push(sizes, MAX(high, 1));
}

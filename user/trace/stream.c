#include "trace/stream.h"

void source_free(struct source *source)
{
	if (source)
		source->free(source);
}

void sink_free(struct sink *sink)
{
	if (sink)
		sink->free(sink);
}

int source_seek(struct source *source, uint64_t time_ns)
{
	return source->seek ? source->seek(source, time_ns) : 0;
}

int source_each(struct source *source,
		int (*visit)(void *context, const struct pagetrail_batch *batch), void *context)
{
	struct pagetrail_batch batch;
	int more;

	while ((more = source->next(source, &batch)) > 0)
		TRY(visit(context, &batch));
	return more;
}

static int put_in_sink(void *context, const struct pagetrail_batch *batch)
{
	struct sink *sink = context;

	return sink->put(sink, batch);
}

int pump(struct source *source, struct sink *sink)
{
	TRY(sink->begin(sink, &source->header));
	TRY(source_each(source, put_in_sink, sink));
	return sink->finish(sink);
}

void references_lend(const struct references *list, struct pagetrail_batch *batch)
{
	batch->count = list->pages.n;
	batch->pages = list->pages.v;
	batch->writes = list->has_writes ? list->writes.v : NULL;
	batch->ticks = list->has_ticks ? list->ticks.v : NULL;
}

void references_clear(struct references *list)
{
	list->pages.n = list->ticks.n = list->writes.n = 0;
}

void references_free(struct references *list)
{
	free(list->pages.v);
	free(list->ticks.v);
	free(list->writes.v);
}

int held_batch_copy(struct held_batch *held, const struct pagetrail_batch *batch)
{
	held->tick = batch->tick;
	held->span = batch->span;
	held->time_ns = batch->time_ns;
	held->has_snapshot = batch->snapshot;
	held->huge.n = held->freed.n = 0;
	if (batch->freed_count)
		TRY(vec_append(&held->freed, batch->freed, batch->freed_count));
	if (batch->snapshot) {
		held->snapshot = *batch->snapshot;
		if (batch->snapshot->huge_count)
			TRY(vec_append(&held->huge, batch->snapshot->huge,
				       batch->snapshot->huge_count));
	}
	processes_clear(&held->processes);
	for (size_t i = 0; i < batch->process_count; i++)
		TRY(processes_add(&held->processes, batch->processes[i]));
	return 0;
}

struct pagetrail_batch held_batch_view(struct held_batch *held)
{
	held->snapshot.huge = held->huge.v;
	held->snapshot.huge_count = held->huge.n;
	return (struct pagetrail_batch){
		.tick = held->tick,
		.span = held->span,
		.time_ns = held->time_ns,
		.snapshot = held->has_snapshot ? &held->snapshot : NULL,
		.process_count = held->processes.n,
		.processes = held->processes.v,
		.freed_count = held->freed.n,
		.freed = held->freed.v,
	};
}

void held_batch_free(struct held_batch *held)
{
	free(held->huge.v);
	free(held->freed.v);
	processes_free(&held->processes);
	*held = (struct held_batch){ 0 };
}

/* The public interface, pagetrail.h. */
#include "formats/open.h"
#include "trace/accuracy.h"

struct pagetrail_trace {
	struct source *source;
	struct pagetrail_batch batch;
	struct pagetrail_info info;
	int error; /* reading cannot go on after one */
};

/* A caller built against another release has a shorter or longer structure. */
static int copy_options(const struct pagetrail_options *given, struct pagetrail_options *options)
{
	const uint8_t *bytes = (const uint8_t *)given;

	if (!given)
		return 0;
	if (given->size < sizeof(given->size))
		return fail(EINVAL, "pagetrail_options.size is not set");
	for (size_t i = sizeof(*options); i < given->size; i++)
		if (bytes[i])
			return fail(E2BIG, "an option needs a newer libpagetrail");
	memcpy(options, given, MIN(given->size, sizeof(*options)));
	return 0;
}

int pagetrail_open(const char *path, const struct pagetrail_options *options,
		   struct pagetrail_trace **trace)
{
	struct pagetrail_options known = { 0 };
	struct source *source;

	*trace = NULL;
	TRY(copy_options(options, &known));
	TRY(trace_open(path, &known, &source));
	*trace = calloc(1, sizeof(**trace));
	if (!*trace) {
		source_free(source);
		return fail_memory();
	}
	(*trace)->source = source;
	return 0;
}

int pagetrail_next(struct pagetrail_trace *trace, const struct pagetrail_batch **batch)
{
	int result =
		trace->error ? trace->error : trace->source->next(trace->source, &trace->batch);

	trace->error = MIN(result, 0);
	*batch = result > 0 ? &trace->batch : NULL;
	pagetrail_describe(trace);
	return result;
}

const struct pagetrail_info *pagetrail_describe(struct pagetrail_trace *trace)
{
	const struct source *source = trace->source;
	const struct trace_header *header = &source->header;

	if (!trace->info.format)
		trace->info = (struct pagetrail_info){
			.format = source->format,
			.page_size = header->page_size,
			.has_snapshots = header->has_snapshots,
			.has_time = header->has_time,
			.has_writes = header->has_writes,
			.has_processes = header->has_processes,
			.lru_exact_from = exact_from(header, NEEDS_LRU_ORDER),
			.opt_exact_from = exact_from(header, NEEDS_REUSE),
			.sample = header->sample,
			.has_residency = header->has_residency,
			.counts_once = header->counts_once,
		};
	trace->info.truncated = source->status.truncated;
	trace->info.lost_frames = source->status.lost_frames;
	return &trace->info;
}

void pagetrail_close(struct pagetrail_trace *trace)
{
	if (trace)
		source_free(trace->source);
	free(trace);
}

const char *pagetrail_error(void)
{
	return last_error();
}

void pagetrail_on_warning(void (*handler)(const char *message))
{
	set_notice_handler(handler);
}

#include "store/capture.h"

static int count_once(struct capture *capture, struct holdings *holdings, bool needs_pages,
		      struct u64s *keys)
{
	struct pagetrail_batch batch = held_batch_view(&capture->batch);

	TRY(pageset_to_keys(&capture->pages, keys));
	batch.pages = keys->v;
	batch.count = keys->n;
	TRY(holdings_count_once(holdings, &(struct trace_header){ .order = ORDER_LINEAR }, &batch));
	capture->once->space_bytes = capture->space_bytes;
	TRY(held_batch_copy(&capture->once->batch, &batch));
	for (size_t i = 0; needs_pages && i < batch.count; i++)
		TRY(pageset_add(&capture->once->pages, batch.pages[i]));
	return 0;
}

int capture_count_once(struct capture *capture, struct holdings *holdings, bool needs_pages)
{
	struct u64s keys = { 0 };
	int error;

	capture->once = calloc(1, sizeof(*capture->once));
	error = capture->once ? count_once(capture, holdings, needs_pages, &keys) : fail_memory();
	free(keys.v);
	return error;
}

static size_t own_bytes(const struct capture *capture)
{
	return sizeof(*capture) + capture->pages.capacity * sizeof(*capture->pages.v) +
	       (capture->batch.huge.capacity + capture->batch.freed.capacity) * sizeof(uint64_t) +
	       capture->batch.processes.capacity * sizeof(*capture->batch.processes.v);
}

size_t capture_bytes(const struct capture *capture)
{
	return capture->space_bytes + own_bytes(capture) +
	       (capture->once ? own_bytes(capture->once) : 0);
}

static void free_own(struct capture *capture)
{
	held_batch_free(&capture->batch);
	free(capture->pages.v);
}

void capture_free(struct capture *capture)
{
	if (capture->once)
		free_own(capture->once);
	free(capture->once);
	free_own(capture);
	*capture = (struct capture){ 0 };
}

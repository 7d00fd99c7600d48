#include "store/taken_snapshot.h"

static int count_once(struct taken_snapshot *taken, struct holdings *holdings, bool needs_pages,
		      struct u64s *keys)
{
	struct pagetrail_batch batch = held_batch_view(&taken->batch);

	TRY(pageset_to_keys(&taken->pages, keys));
	batch.pages = keys->v;
	batch.count = keys->n;
	TRY(holdings_count_once(holdings, &(struct trace_header){ .order = ORDER_LINEAR }, &batch));
	taken->once->space_bytes = taken->space_bytes;
	TRY(held_batch_copy(&taken->once->batch, &batch));
	for (size_t i = 0; needs_pages && i < batch.count; i++)
		TRY(pageset_add(&taken->once->pages, batch.pages[i]));
	return 0;
}

int taken_snapshot_count_once(struct taken_snapshot *taken, struct holdings *holdings,
			      bool needs_pages)
{
	struct u64s keys = { 0 };
	int error;

	taken->once = calloc(1, sizeof(*taken->once));
	error = taken->once ? count_once(taken, holdings, needs_pages, &keys) : fail_memory();
	free(keys.v);
	return error;
}

static size_t own_bytes(const struct taken_snapshot *taken)
{
	return sizeof(*taken) + taken->pages.capacity * sizeof(*taken->pages.v) +
	       (taken->batch.huge.capacity + taken->batch.freed.capacity) * sizeof(uint64_t) +
	       taken->batch.processes.capacity * sizeof(*taken->batch.processes.v);
}

size_t taken_snapshot_bytes(const struct taken_snapshot *taken)
{
	return taken->space_bytes + own_bytes(taken) + (taken->once ? own_bytes(taken->once) : 0);
}

static void free_own(struct taken_snapshot *taken)
{
	held_batch_free(&taken->batch);
	free(taken->pages.v);
}

void taken_snapshot_free(struct taken_snapshot *taken)
{
	if (taken->once)
		free_own(taken->once);
	free(taken->once);
	free_own(taken);
	*taken = (struct taken_snapshot){ 0 };
}

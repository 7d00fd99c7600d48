#include "store/store.h"

#include "base/clock.h"

/* One process seldom shares a page with itself, so its progress is left as it counts it. */
int store_prepare(struct store *store, struct taken_snapshot *taken)
{
	bool needs_pages = store->reduces || store->follows_usage;

	if (!store->holdings && (needs_pages || taken->batch.processes.n > 1))
		TRY(holdings_new(&store->holdings));
	if (store->holdings)
		TRY(taken_snapshot_count_once(taken, store->holdings, needs_pages));
	return store->follows_usage ? usage_add(&store->usage, taken->once) : 0;
}

static void scale_to_whole_memory(struct pagetrail_snapshot *snapshot)
{
	snapshot->accessed *= snapshot->sample;
	snapshot->resident *= snapshot->sample;
	snapshot->unclearable *= snapshot->sample;
	snapshot->surge *= snapshot->sample;
	for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
		snapshot->resident_by_kind[kind] *= snapshot->sample;
	snapshot->huge = NULL;
}

void store_count(struct store *store, struct taken_snapshot *taken)
{
	struct pagetrail_batch batch =
		held_batch_view(taken->once ? &taken->once->batch : &taken->batch);
	struct progress *progress = &store->progress;

	progress->latest = *batch.snapshot;
	scale_to_whole_memory(&progress->latest);
	progress->processes = batch.process_count;
	progress->latest_unix_ns = clock_ns(CLOCK_REALTIME);
	batch.snapshot = &progress->latest;
	totals_add(&progress->totals, &batch);
	cost_add_recent(&progress->recent, &progress->latest.cost);
	if (store->follows_usage)
		progress->usage = usage_figures(&store->usage);
}

void store_count_bytes(struct store *store)
{
	struct progress *progress = &store->progress;

	progress->bytes = 0;
	for (size_t i = 0; i < store->archive_count; i++)
		progress->bytes += archive_bytes(&store->archives[i]);
	if (store->archive_count > 1)
		progress->full_bytes = archive_bytes(&store->archives[1]);
	progress->sad = archive_sad_figures(&store->archives[0]);
}

void store_free(struct store *store)
{
	for (size_t i = 0; i < store->archive_count; i++)
		archive_close(&store->archives[i]);
	holdings_free(store->holdings);
	usage_free(&store->usage);
}

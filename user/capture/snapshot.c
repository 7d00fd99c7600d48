/* The end of a round: its snapshot, the times and costs in that, and who gets it. */
#include "base/clock.h"
#include "capture/assemble.h"
#include "capture/recording.h"

#include <math.h>

/* Without a budget, a loss of this much of the target's time over this long gets a warning. */
#define SLOWDOWN_WORTH_WARNING 0.1
#define SLOWDOWN_PERIOD (200 * MILLISECOND)

void show_progress(struct recording *recording)
{
	struct progress progress;

	if (!recording->options->on_progress || !recording->origin_ns || recording->name)
		return;
	progress = collector_progress(&recording->recorder->collector, &recording->store);
	recording->options->on_progress(&progress, now_ns() - recording->origin_ns);
}

static void watch_slowdown(struct recording *recording, const struct pagetrail_cost *cost)
{
	if (recording->timing.warned_of_slowdown || recording->max_overhead > 0)
		return;
	cost_add(&recording->timing.recent, cost);
	if (recording->timing.recent.period_ns < SLOWDOWN_PERIOD)
		return;
	recording->timing.warned_of_slowdown =
		cost_slowdown(&recording->timing.recent) > SLOWDOWN_WORTH_WARNING;
	if (recording->timing.warned_of_slowdown)
		advise_on_slowdown(recording, &recording->timing.recent);
	recording->timing.recent = (struct pagetrail_cost){ 0 };
}

/*
 * Where slices were spread, pages were watched from the mean time of one round to that of the next.
 */
static void time_snapshot(struct recording *recording, uint64_t taken_ns, bool is_last,
			  struct pagetrail_snapshot *snapshot)
{
	const struct round *round = &recording->round;
	bool is_spread = round->is_active && round_is_spread(round);
	uint64_t watched_until = is_spread && !is_last ? (uint64_t)round->mean_slice_ns : taken_ns;
	bool began_late;

	if (round->is_active && round->is_baseline && round->first_slice_ns)
		recording->timing.watched_since_ns = (uint64_t)round->mean_slice_ns;
	began_late = recording->timing.watched_since_ns >
		     recording->schedule.previous_ns + round->interval_ns / 4;
	schedule_advance(&recording->schedule, taken_ns, now_ns(), round->was_held, snapshot);
	snapshot->observed_ns = snapshot->interval_ns;
	if (is_spread || recording->timing.was_spread || began_late) {
		uint64_t grain = MIN(MILLISECOND, snapshot->interval_ns / 64 + 1);
		double shift = (double)subtract_or_zero(watched_until,
							recording->timing.watched_since_ns) -
			       (double)snapshot->interval_ns;

		shift = (double)llround(shift / (double)grain) * (double)grain;
		snapshot->observed_ns =
			(uint64_t)MAX((double)snapshot->interval_ns + shift, (double)grain);
		snapshot->flags |= PAGETRAIL_SPREAD;
	}
	recording->timing.watched_since_ns = watched_until;
	recording->timing.was_spread = is_spread;
}

static int hand_over(struct recording *recording, struct taken_snapshot *taken)
{
	const struct record_watcher *watcher = recording->options->watcher;

	TRY(store_prepare(&recording->store, taken));
	if (watcher)
		TRY(watcher->on_snapshot(watcher->context, recording->name, taken,
					 &recording->store.usage));
	return collector_submit(&recording->recorder->collector, &recording->store, taken);
}

static int submit_snapshot(struct recording *recording, uint64_t taken_ns, bool is_last,
			   struct taken_snapshot *taken)
{
	struct held_batch *batch = &taken->batch;

	TRY(assemble_snapshot(&recording->target_set, &recording->meter, is_last, taken));
	time_snapshot(recording, taken_ns, is_last, &batch->snapshot);
	/* A target that is part way through its exit would look idle. */
	if (!batch->processes.n && !recording->target_set.cgroup)
		return 0;
	TRY(counters_read(&recording->counters, &recording->target_set, is_last,
			  &batch->snapshot.counters));
	meter_read(&recording->meter, taken_ns, &batch->snapshot);
	batch->has_snapshot = true;
	batch->snapshot.index = recording->snapshot++;
	batch->snapshot.flags |= recording->next_flags | recording->timing.pause_flag |
				 clearers_since_last(&recording->recorder->clearers,
						     &recording->reclaims_seen, is_last);
	if (target_set_leaves_out(&recording->target_set))
		batch->snapshot.flags |= PAGETRAIL_LEFT_OUT;
	batch->snapshot.blind_ns *= recording->timing.pause_flag != PAGETRAIL_PAUSED;
	batch->time_ns = recording->base_ns + taken_ns - recording->origin_ns;
	batch->tick = recording->tick;
	batch->span = batch->snapshot.accessed;
	recording->tick += batch->span;
	recording->next_flags = 0;
	return hand_over(recording, taken);
}

int take_snapshot(struct recording *recording, uint64_t taken_ns, bool is_last)
{
	struct taken_snapshot taken = { 0 };
	uint64_t before = recording->snapshot;
	int error = submit_snapshot(recording, taken_ns, is_last, &taken);

	taken_snapshot_free(&taken);
	recording->round.is_active = recording->round.was_held = false;
	if (!error && !is_last)
		error = sampling_follow(recording);
	if (recording->snapshot > before) {
		struct progress progress =
			collector_progress(&recording->recorder->collector, &recording->store);

		watch_slowdown(recording, &progress.latest.cost);
	}
	if (recording->options->command)
		command_reap(&recording->recorder->result->command);
	show_progress(recording);
	return error;
}

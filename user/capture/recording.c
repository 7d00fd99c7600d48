#include "capture/recording.h"

int recording_new(struct recorder *recorder, struct recording **recording)
{
	const struct record_options *options = recorder->options;
	struct recording *new;

	TRY(vec_reserve(&recorder->recordings, recorder->recordings.n + 1));
	*recording = new = calloc(1, sizeof(*new));
	if (!new)
		return fail_memory();
	recorder->recordings.v[recorder->recordings.n++] = new;
	new->recorder = recorder;
	new->options = options;
	new->id = ++recorder->next_id;
	new->output = options->output;
	new->has_turn = !options->each_cgroup;
	new->fair_share = 1;
	new->pauser.limit_ns =
		options->pause_limit_ns ? options->pause_limit_ns : PAUSE_LIMIT_DEFAULT;
	new->target_set = (struct target_set){ .follows_children = !options->no_children,
					       .has_neighbours = options->each_cgroup,
					       .exits_fd = recorder->exits_fd,
					       .exits_id = new->id,
					       .rule = { 1, options->seed } };
	return 0;
}

int recording_open(struct recording *recording)
{
	struct recorder *recorder = recording->recorder;
	const struct record_options *options = recording->options;

	recording->target_set.backend = recorder->backend;
	recording->store.labels = (struct metric_labels){ recording->output.path, recording->name };
	recording->store.reduces = options->output.sad;
	recording->store.follows_usage = options->metrics_path || options->watcher;
	TRY(outputs_open(recording));
	recording->max_overhead = options->max_overhead;
	meter_start(&recording->meter, &recorder->meter, options->max_overhead);
	recording->round = (struct round){ .target_set = &recording->target_set,
					   .meter = &recording->meter,
					   .interval_ns = options->backend.interval_ns,
					   .latest_number = &recorder->round_number,
					   .is_indivisible = options->pause };
	return collector_add(&recorder->collector, &recording->store);
}

void recording_free(struct recording *recording)
{
	struct recorder *recorder = recording->recorder;
	size_t kept = 0;

	vec_for_each(each, &recorder->recordings)
		if (*each != recording)
			recorder->recordings.v[kept++] = *each;
	recorder->recordings.n = kept;
	pauser_free(&recording->pauser);
	store_free(&recording->store);
	round_free(&recording->round);
	target_set_free(&recording->target_set);
	free(recording->cgroup);
	free(recording);
}

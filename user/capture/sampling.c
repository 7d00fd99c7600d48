/* A recording's sample: whether it can have one, and how sparse it is. */
#include "base/clock.h"
#include "capture/kernel.h"
#include "capture/recording.h"

/* A first clear that is paid for in this time, whatever is in use, needs no probe. */
#define PROBE_FROM_TIME (100 * MILLISECOND)
/* How long a probe is watched before the sample is chosen: the interval, within these bounds. */
#define PROBE_WAIT_MIN (250 * MILLISECOND)
#define PROBE_WAIT_MAX SECOND
/* Under this many pages, neither kind of memory costs enough to decide on a sample. */
#define WHOLE_PAGES_MIN 2048
#define SINGLE_PAGES_MIN 16384
/* A sample cannot be made denser again, so it is thinned only once it costs this many intervals. */
#define THIN_FROM_INTERVALS 2

static double affordable_ns(const struct recording *recording)
{
	double limit = recording->max_overhead > 0 ? recording->max_overhead : DEFAULT_MAX_OVERHEAD;

	return limit * recording->fair_share * (double)recording->round.interval_ns;
}

static double resident_pages(const struct target_set *set)
{
	double pages = 0;

	vec_for_each(target, &set->targets)
		pages += (*target)->backend ? (double)(*target)->stat.resident_pages : 0;
	return pages;
}

/*
 * Every process samples the same pages of a file, so those add up to no more than the largest has.
 */
static double distinct_pages(const struct target_set *set)
{
	uint64_t own = 0, shared = 0;

	vec_for_each(each, &set->targets) {
		const struct target *target = *each;
		uint64_t all = target->backend ? target->stat.resident_pages : 0;
		uint64_t anonymous = all;

		if (all && set->targets.n > 1)
			anonymous = MIN(all, read_status(target->thread_directory, "RssAnon:", 10) *
						     KIB / PAGE_BYTES);
		own += anonymous;
		shared = MAX(shared, all - anonymous);
	}
	return (double)(own + shared);
}

static uint64_t choose_sample(struct recording *recording)
{
	struct demand *demand = &recording->demand;

	demand->repeated = MAX(demand->resident - distinct_pages(&recording->target_set), 0);
	return sampler_choose(&recording->sampler, demand, recording->target_set.rule.one_in,
			      affordable_ns(recording));
}

static void take_demand_from_probe(struct recording *recording)
{
	const struct probe_result *probe = &recording->round.probe;

	recording->demand = (struct demand){ .resident = resident_pages(&recording->target_set),
					     .touched = probe->touched,
					     .touched_huge = probe->touched_huge,
					     .whole = probe->whole };
}

/* Whoever asks for a sample wants the cost down, so there is then a budget even with -i. */
static void impose_budget(struct recording *recording)
{
	if (recording->max_overhead <= 0) {
		recording->max_overhead = DEFAULT_MAX_OVERHEAD;
		meter_set_limit(&recording->meter, DEFAULT_MAX_OVERHEAD);
	}
}

static const char *module_advice(void)
{
	return kernel_loads_modules() ? " (the kernel module can sample any page)" : "";
}

static void stretch_instead(struct recording *recording, const char *reason)
{
	impose_budget(recording);
	recording->sample_may_thin = false;
	if (recording->name)
		return;
	notice("cannot sample: %s; every page is watched instead, and the interval stretched to "
	       "keep within %g%%%s",
	       reason, 100 * recording->max_overhead, module_advice());
}

static bool is_mostly_whole(const struct probe_result *probe)
{
	double single = probe->set - probe->whole;

	return probe->whole >= WHOLE_PAGES_MIN && probe->whole > single &&
	       single < SINGLE_PAGES_MIN;
}

static void check_fixed_sample(const struct recording *recording, uint64_t one_in)
{
	struct demand all_hot = { GIB, GIB };
	double whole_cost = sampler_cost_ns(&recording->sampler, &all_hot, 1);
	uint64_t saves_from = 2;

	while (sampler_cost_ns(&recording->sampler, &all_hot, saves_from) >= whole_cost &&
	       saves_from < SAMPLE_MAX)
		saves_from *= 2;
	if (sampler_cost_ns(&recording->sampler, &all_hot, one_in) >= whole_cost)
		notice("--sample %" PRIu64 " saves nothing here, where each single page costs an "
		       "interrupt to clear; --sample %" PRIu64 " and up do",
		       one_in, saves_from);
	else if (!recording->options->command && !recording->name)
		advise_on_small_sample(one_in, distinct_pages(&recording->target_set));
}

void sampling_settle(struct recording *recording)
{
	probe_look(&recording->target_set, &recording->round.probe);
	take_demand_from_probe(recording);
	if (recording->chooses_first_sample)
		recording->target_set.rule.one_in = choose_sample(recording);
}

/* Whether it would, if all of the memory turned out to be in use. */
static bool may_need_sample(const struct recording *recording)
{
	double resident = resident_pages(&recording->target_set);

	return sampler_choose(&recording->sampler, &(struct demand){ resident, resident }, 1,
			      affordable_ns(recording)) > 1;
}

static bool needs_probe(const struct recording *recording)
{
	const struct target_set *set = &recording->target_set;
	double limit = recording->max_overhead > 0 ? recording->max_overhead : 1;

	return recording->options->sample > 1 ||
	       resident_pages(set) * set->backend->prices.bit > limit * PROBE_FROM_TIME;
}

static int probe_if_needed(struct recording *recording)
{
	struct target_set *set = &recording->target_set;

	TRY(target_set_refresh(set, false));
	return needs_probe(recording) ? probe_start(set, &recording->meter, &recording->round.probe)
				      : 0;
}

static void plan_sample(struct recording *recording, const char *obstacle)
{
	const struct record_options *options = recording->options;

	if (obstacle) {
		stretch_instead(recording, obstacle);
		return;
	}
	if (options->sample != SAMPLE_AUTO) {
		recording->target_set.rule.one_in = options->sample;
		check_fixed_sample(recording, options->sample);
		return;
	}
	/* What SAD dropped from a denser sample may be needed in a sparser one. */
	recording->sample_may_thin = !options->output.sad;
	if (options->output.sad && (options->command || !recording->target_set.targets.n))
		notice("with --sad, --sample auto chooses only at the start, when there is no "
		       "memory yet; give --sample N");
	recording->chooses_first_sample = !options->command && may_need_sample(recording);
}

int sampling_start(struct recording *recording, uint64_t *watch_ns)
{
	const struct backend *backend = recording->target_set.backend;
	const char *obstacle =
		backend->type->sampling_obstacle ? backend->type->sampling_obstacle(backend) : NULL;
	bool wants_sample = recording->options->sample > 1;

	recording->sampler = (struct sampler){ &backend->prices, backend->clears_any_page };
	if (!recording->options->command)
		TRY(probe_if_needed(recording));
	if (!obstacle && is_mostly_whole(&recording->round.probe))
		obstacle = "most of the memory is shared, locked or a file's, and eBPF clears such "
			   "pages only all at once";
	recording->can_sample = !obstacle;
	if (wants_sample)
		plan_sample(recording, obstacle);
	/* A budget gives the probe its time, by pacing the baseline. */
	*watch_ns =
		recording->max_overhead <= 0 && recording->round.probe.one_in ? PROBE_WAIT_MIN : 0;
	if (recording->chooses_first_sample)
		*watch_ns = MIN(MAX(recording->round.interval_ns, PROBE_WAIT_MIN), PROBE_WAIT_MAX);
	return 0;
}

static void take_demand_from_observations(struct recording *recording)
{
	double one_in = (double)recording->target_set.rule.one_in;
	struct demand demand = { .resident = resident_pages(&recording->target_set) };

	vec_for_each(each, &recording->target_set.observations) {
		const struct observation *observation = *each;
		uint64_t touched = pageset_count(&observation->current.accessed);
		uint64_t huge = pageset_count(&observation->current.huge);

		if (observation->has_ended)
			continue;
		demand.touched += one_in * (double)MAX(touched, observation->touched);
		demand.touched_huge +=
			MAX(one_in / TABLE_PAGES, 1) * (double)MAX(huge, observation->touched_huge);
		demand.whole += one_in * (double)observation->whole_pages;
	}
	if (demand.resident > 0)
		recording->demand = demand;
}

static void tell_of_whole_clears(struct recording *recording)
{
	const struct demand *demand = &recording->demand;

	recording->can_sample &=
		demand->whole < WHOLE_PAGES_MIN || demand->whole < demand->touched / 2;
	if (recording->can_sample || recording->told_of_whole_clears ||
	    (recording->target_set.rule.one_in == 1 && !recording->sample_may_thin))
		return;
	recording->told_of_whole_clears = true;
	impose_budget(recording);
	if (recording->name)
		return;
	notice("most of the memory in use just now is shared, locked or a file's, which eBPF can "
	       "clear only all at once; while that lasts, a sample saves little, and the interval "
	       "is stretched to keep within %g%%%s",
	       100 * recording->max_overhead, module_advice());
}

int sampling_follow(struct recording *recording)
{
	uint64_t one_in = recording->target_set.rule.one_in, chosen;
	double affordable = affordable_ns(recording);

	if (recording->round.is_baseline && recording->round.is_active) {
		take_demand_from_probe(recording);
	} else {
		take_demand_from_observations(recording);
		tell_of_whole_clears(recording);
	}
	if (!recording->sample_may_thin ||
	    sampler_cost_ns(&recording->sampler, &recording->demand, one_in) <
		    THIN_FROM_INTERVALS * affordable)
		return 0;
	chosen = choose_sample(recording);
	return chosen > one_in ? target_set_thin(&recording->target_set, chosen) : 0;
}

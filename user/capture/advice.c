/*
 * One line for each way in which a budget or a sample can fall short: the cause, and what to try.
 */
#include "base/units.h"
#include "capture/recording.h"

#include <math.h>
#include <stdio.h>

/* Rounds up to two significant digits. */
static double round_up(double value)
{
	double step = pow(10, floor(log10(value)) - 1);

	return ceil(value / step) * step;
}

/* A duration as an option takes it. */
static struct label show_option_time(double ns)
{
	struct label label;
	bool in_minutes = ns > 120.0 * SECOND;

	snprintf(label.text, sizeof(label.text), "%.0f%s",
		 ceil(round_up(ns / (double)((in_minutes ? 60 : 1) * SECOND))),
		 in_minutes ? "m" : "s");
	return label;
}

static double snapshot_cost_ns(const struct recording *recording)
{
	return sampler_cost_ns(&recording->sampler, &recording->demand,
			       recording->target_set.rule.one_in);
}

/* The share of the cost that --sample auto would leave; 1 if it cannot help. */
static double share_left_by_sample(const struct recording *recording)
{
	const struct demand *demand = &recording->demand;
	uint64_t one_in = recording->target_set.rule.one_in;
	uint64_t chosen = recording->can_sample
				  ? sampler_choose(&recording->sampler, demand, one_in, 0)
				  : one_in;

	if (recording->options->sample == SAMPLE_AUTO || chosen == one_in)
		return 1;
	return sampler_cost_ns(&recording->sampler, demand, chosen) / snapshot_cost_ns(recording);
}

void advise_on_long_baseline(const struct recording *recording)
{
	double cost = MAX(snapshot_cost_ns(recording), (double)recording->round.wanted_ns);
	double time = cost / recording->meter.budget.rate, left = share_left_by_sample(recording);
	char remedy[96] = "a higher --max-overhead is quicker";

	if (time < 4.0 * SECOND || recording->name)
		return;
	if (left < 1)
		snprintf(remedy, sizeof(remedy), "with --sample auto it would be about %s",
			 show_duration((uint64_t)round_up(time * left)).text);
	notice("within the budget of %g%%, the first clear will take about %s, and so may each "
	       "snapshot; %s",
	       100 * recording->max_overhead, show_duration((uint64_t)round_up(time)).text, remedy);
}

void advise_on_sparse_recording(const struct recording *recording,
				const struct trace_totals *totals)
{
	double length = (double)(totals->end_ns - totals->start_ns);
	double spent = (double)(totals->cost.target_ns + totals->cost.recorder_ns);
	double cost = totals->snapshots > 2 ? spent / (double)totals->snapshots
					    : snapshot_cost_ns(recording);
	double needed = (SNAPSHOTS_ENOUGH + 1) * MAX(cost, (double)recording->round.wanted_ns);
	char *advice = recording->recorder->result->advice, higher[48] = "";

	if (recording->options->command && recording->options->sample != SAMPLE_AUTO)
		advise_on_small_sample(recording->target_set.rule.one_in,
				       (double)totals->peak_resident);
	if (!totals_are_sparse(totals) || recording->max_overhead <= 0 ||
	    length < (double)recording->round.interval_ns)
		return;
	needed = MAX(needed, 1.25 * recording->max_overhead * length);
	if (needed <= length)
		snprintf(higher, sizeof(higher), " or --max-overhead %g",
			 round_up(100 * needed / length));
	snprintf(advice, ERROR_MAX,
		 "the budget of %g%% left only %" PRIu64
		 " snapshot%s, as one costs about %s%s; for %d, try "
		 "%s%s%s%s",
		 100 * recording->max_overhead, totals->snapshots,
		 totals->snapshots == 1 ? "" : "s",
		 show_duration((uint64_t)round_up(needed / (SNAPSHOTS_ENOUGH + 1))).text,
		 totals->peak_unreached ? ", and never reached some of the memory" : "",
		 SNAPSHOTS_ENOUGH, share_left_by_sample(recording) < 1 ? "--sample auto, " : "",
		 recording->options->command ? "a longer run" : "-d ",
		 recording->options->command
			 ? ""
			 : show_option_time(needed / recording->meter.budget.rate).text,
		 higher);
}

void advise_on_slowdown(const struct recording *recording, const struct pagetrail_cost *cost)
{
	notice("at an interval of %s, tracing is taking about %.0f%% of the target's time; add "
	       "--max-overhead 5%s, or lengthen -i",
	       show_duration(recording->round.interval_ns).text, 100 * cost_slowdown(cost),
	       share_left_by_sample(recording) < 1 ? " or --sample auto" : "");
}

void advise_on_small_sample(uint64_t one_in, double resident)
{
	uint64_t enough = sampler_sparsest(&(struct demand){ resident, resident });
	char remedy[48] = "record without --sample";

	if (one_in == 1 || resident <= 0 || resident / (double)one_in >= SAMPLE_TRUSTED_PAGES)
		return;
	if (enough > 1)
		snprintf(remedy, sizeof(remedy), "--sample %" PRIu64 " keeps enough", enough);
	notice("one page in %" PRIu64 " of %s is about %.0f pages, too few to trust; %s", one_in,
	       show_bytes(resident * PAGE_BYTES).text, resident / (double)one_in, remedy);
}

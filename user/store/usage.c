#include "store/usage.h"

#include "report/headroom.h"
#include "trace/sample.h"

#include <math.h>

/* A limit covers the current period and the one before it. */
#define PERIOD (12 * 3600 * SECOND)
/* The rate at which old pages are still being met is a mean over about this part of the time. */
#define RECENT_SHARE 0.125

const uint64_t idle_ages[IDLE_AGES] = { 10, 30, 60, 120, 300, 600, 1800, 3600, 21600, 86400 };

static size_t depth_step(double pages)
{
	return (size_t)MIN(ceil(log2(MAX(pages, 1)) * DEPTH_STEPS), DEPTHS - 1);
}

static double step_pages(size_t step)
{
	return exp2((double)step / DEPTH_STEPS);
}

/*
 * A page that is touched again may have had above it every page of its own generation and the
 * younger ones, and all of this snapshot. That is its depth at the most.
 */
static void count_reuses(struct usage *usage)
{
	const struct ages *ages = &usage->ages;
	size_t youngest = ages->generations.n - 1;
	double scale = (double)usage->latest.sample,
	       depth = (double)ages->generations.v[youngest].count;

	for (size_t i = youngest; i--;) {
		const struct generation *generation = &ages->generations.v[i];

		depth += (double)generation->count;
		usage->periods[0].reuses[depth_step(depth * scale)] +=
			(float)((double)generation->retouched * scale);
	}
}

static void count_old_pages(struct usage *usage, const struct pagetrail_snapshot *snapshot)
{
	double untouched = (double)(subtract_or_zero(snapshot->resident,
						     ages_count_within(&usage->ages, UINT64_MAX)) *
				    usage->latest.sample);
	double met = MAX(usage->untouched - untouched, 0);
	double seconds = (double)MAX(snapshot->observed_ns, 1) / SECOND;
	double weight = MIN(seconds / (RECENT_SHARE * (double)usage->ages.watched_ns / SECOND), 1);

	usage->periods[0].old_pages += met;
	usage->old_page_rate += weight * (met / seconds - usage->old_page_rate);
	usage->untouched = untouched;
}

static void raise_peak(double *peak, uint64_t sample, uint64_t pages, uint64_t unsampled)
{
	*peak = MAX(*peak,
		    (double)(pages * sample + unsampled) + sample_margin(sample, (double)pages));
}

static void raise_peaks(struct usage_period *period, const struct pagetrail_snapshot *snapshot)
{
	const uint64_t *kinds = snapshot->resident_by_kind;

	raise_peak(&period->peak, snapshot->sample, snapshot->resident, snapshot->surge);
	raise_peak(&period->peak_unevictable, snapshot->sample,
		   kinds[PAGETRAIL_ANONYMOUS] + kinds[PAGETRAIL_SHARED_MEMORY], snapshot->surge);
	raise_peak(&period->peak_files, snapshot->sample, kinds[PAGETRAIL_FILE], 0);
	raise_peak(&period->peak_kernel, 1, snapshot->counters.kernel, 0);
	raise_peak(&period->peak_swapped, 1, snapshot->counters.swapped, 0);
}

static int forget_freed(struct usage *usage, const struct u64s *freed)
{
	struct pageset set = { 0 };
	int error = 0;

	vec_for_each(name, freed)
		error = error ? error : pageset_add(&set, *name);
	if (!error && set.n)
		error = ages_filter(&usage->ages, SET_DIFFERENCE, &set);
	free(set.v);
	return error;
}

int usage_add(struct usage *usage, const struct taken_snapshot *once)
{
	const struct pagetrail_snapshot *snapshot = &once->batch.snapshot;
	struct usage_period *period = &usage->periods[0];

	if (period->observed_ns >= PERIOD) {
		usage->periods[1] = *period;
		*period = (struct usage_period){ 0 };
	}
	usage->latest = *snapshot;
	usage->latest.huge = NULL;
	TRY(forget_freed(usage, &once->batch.freed));
	TRY(ages_add(&usage->ages, &once->pages, snapshot->observed_ns));
	period->observed_ns += snapshot->observed_ns;
	period->snapshots++;
	count_reuses(usage);
	count_old_pages(usage, snapshot);
	raise_peaks(period, snapshot);
	return 0;
}

/* The least memory in which LRU would have refaulted at no more than the rate. */
static double lru_needs(const struct usage *usage, double peak)
{
	const struct usage_period *now = &usage->periods[0], *before = &usage->periods[1];
	double allowed =
		LIMIT_FAULT_RATE * (double)(now->observed_ns + before->observed_ns) / SECOND;
	double old_pages = now->old_pages + before->old_pages, deeper = 0, needed = peak;

	if (now->snapshots + before->snapshots < SNAPSHOTS_ENOUGH ||
	    usage->latest.flags & PAGETRAIL_PARTIAL || usage->old_page_rate > LIMIT_FAULT_RATE)
		return peak;
	for (size_t step = DEPTHS;
	     step-- && deeper + MAX(old_pages - step_pages(step), 0) <= allowed;) {
		needed = step_pages(step);
		deeper += (double)(now->reuses[step] + before->reuses[step]);
	}
	return MIN(
		needed + sample_margin(usage->latest.sample, needed / (double)usage->latest.sample),
		peak);
}

static double idle_page_seconds(const struct usage *usage)
{
	const struct ages *ages = &usage->ages;
	uint64_t untouched =
		subtract_or_zero(usage->latest.resident,
				 ages_count_within(ages, UINT64_MAX) + usage->latest.unclearable);
	double sum_ns = (double)untouched * (double)ages->watched_ns;

	vec_for_each(each, &ages->generations)
		sum_ns += (double)each->count *
			  ((double)ages->watched_ns - (double)(each->start_ns + each->end_ns) / 2);
	return sum_ns / SECOND * (double)usage->latest.sample;
}

#define PEAK(usage, member) MAX((usage)->periods[0].member, (usage)->periods[1].member)

struct usage_figures usage_figures(const struct usage *usage)
{
	struct usage_figures figures = { .watched_ns = usage->ages.watched_ns,
					 .idle_page_seconds = idle_page_seconds(usage) };
	double peak = PEAK(usage, peak), needed = lru_needs(usage, peak);
	double unswapped =
		MIN(PEAK(usage, peak_unevictable) + MIN(needed, PEAK(usage, peak_files)), peak);
	uint64_t resident = usage->latest.resident * usage->latest.sample;
	uint64_t unknown = usage->latest.unclearable * usage->latest.sample;
	uint64_t kernel = (uint64_t)PEAK(usage, peak_kernel);

	for (size_t i = 0; i < IDLE_AGES; i++) {
		uint64_t age_ns = idle_ages[i] * SECOND;

		figures.touched_within[i] =
			ages_count_within(&usage->ages, age_ns) * usage->latest.sample;
		figures.idle_at_most[i] =
			age_ns >= figures.watched_ns
				? resident
				: MIN(figures.touched_within[i] + unknown, resident);
	}
	figures.limit_with_swap = limit_with_headroom(needed) + kernel;
	figures.limit_without_swap =
		limit_with_headroom(MAX(unswapped, needed) + PEAK(usage, peak_swapped)) + kernel;
	return figures;
}

void usage_free(struct usage *usage)
{
	ages_free(&usage->ages);
}

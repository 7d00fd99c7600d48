#include "capture/probe.h"

#define PROBE_PAGES_MIN 8
#define PROBE_PAGES_MAX 256
/* A probe is at most one page in this many, and costs at most this long's budget. */
#define PROBE_ONE_IN_MIN 64
#define PROBE_TIME (1500 * MILLISECOND)

struct start {
	struct meter *meter;
	struct probe_result *result;
	struct sample_rule rule;
	struct slice slice;
};

static uint64_t choose_one_in(const struct target_set *set, const struct meter *meter)
{
	const struct prices *prices = meter->prices;
	double affordable =
		meter->budget.rate * PROBE_TIME / (prices->bit + prices->range + prices->interrupt);
	uint64_t pages = meter->budget.rate > 0
				 ? MIN(MAX(affordable, PROBE_PAGES_MIN), PROBE_PAGES_MAX)
				 : PROBE_PAGES_MAX;
	uint64_t resident = 0, one_in = PROBE_ONE_IN_MIN;

	vec_for_each(target, &set->targets)
		resident += (*target)->backend ? (*target)->stat.resident_pages : 0;
	while (resident / one_in > pages && one_in < SAMPLE_MAX)
		one_in *= 2;
	return one_in;
}

/* A page that could not be cleared stays in the probe, and so counts as touched. */
static int clear_probe(struct start *start, struct target *target, const struct pageset *pages)
{
	struct slice *slice = &start->slice;
	double one_in = (double)start->rule.one_in;

	slice_reset(slice);
	slice->scope = (struct scope){ 0, PAGES_END, pages };
	slice->allowance_ns = UNLIMITED;
	slice->avoids_whole = true;
	slice->hot_share = 1;
	TRY(target->backend->type->harvest(target->backend, target, slice));
	meter_count_slice(start->meter, target, slice);
	target->observation->cleared_bits += slice->effort.bits;
	target->observation->cleared_sampled_bits += slice->effort.bits;
	start->result->resident += one_in * (double)slice->found.resident_pages;
	start->result->set += one_in * (double)pageset_count(&slice->found.accessed);
	start->result->whole += one_in * (double)slice->whole_pages;
	return pageset_copy(&target->probe.pages, &slice->found.accessed);
}

static int start_target(void *context, struct target *target)
{
	struct start *start = context;
	struct watched watched = { 0 };
	int error = target_sample(target, start->rule, true, &watched);

	if (!error)
		error = clear_probe(start, target, &watched.pages);
	watched_free(&watched);
	return error;
}

int probe_start(struct target_set *set, struct meter *meter, struct probe_result *result)
{
	struct start start = { meter, result, { choose_one_in(set, meter), set->rule.seed } };
	int error = 0;

	*result = (struct probe_result){ .one_in = start.rule.one_in };
	for (size_t i = 0; !error && i < set->targets.n; i++)
		error = target_set_visit(set, set->targets.v[i], false, start_target, &start);
	slice_free(&start.slice);
	return error;
}

/* A failure is left for the next harvest to meet. */
void probe_look(struct target_set *set, struct probe_result *result)
{
	struct reading *reading = &set->reading;

	result->touched = result->touched_huge = 0;
	vec_for_each(each, &set->targets) {
		struct target *target = *each;
		struct probe *probe = &target->probe;

		reading_clear(reading);
		if (!probe->pages.n ||
		    target->backend->type->look(target->backend, target,
						(struct scope){ 0, PAGES_END, &probe->pages },
						reading) < 0 ||
		    pageset_update(&probe->touched, SET_UNION, &reading->accessed) < 0)
			continue;
		result->touched += (double)(result->one_in * pageset_count(&probe->touched));
		result->touched_huge += (double)pageset_count(&reading->huge) *
					MAX((double)result->one_in / TABLE_PAGES, 1);
	}
}

/* The added one allows for what so few pages may have missed. */
double probe_share_below(const struct probe *probe, uint64_t end)
{
	return (double)(pageset_count_range(&probe->touched, 0, end) + 1) /
	       (double)(pageset_count_range(&probe->pages, 0, end) + 1);
}

double probe_share_near(const struct probe *probe, uint64_t page)
{
	size_t after = pageset_find(&probe->pages, page);

	for (size_t i = subtract_or_zero(after, 1); i <= after && i < probe->pages.n; i++) {
		uint64_t first = probe->pages.v[i].index * 64;

		if (pageset_count_range(&probe->touched, first, first + 64))
			return 1;
	}
	return probe_share_below(probe, PAGES_END);
}

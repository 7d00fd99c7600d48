#include "cli/top/state.h"

#include "base/clock.h"

static void free_service(struct top_service *service)
{
	processes_free(&service->processes);
	ages_free(&service->ages);
	for (size_t i = 0; i < TOP_COLUMNS; i++)
		free(service->sets[i].v);
	free(service->name);
	free(service);
}

/* Returns its place in the list, to which it is added if it is new. */
static int find_service(struct top_state *state, const char *name)
{
	struct top_service *new;

	for (size_t i = 0; i < state->services.n; i++)
		if (!strcmp(state->services.v[i]->name, name))
			return (int)i;
	TRY(vec_reserve(&state->services, state->services.n + 1));
	new = calloc(1, sizeof(*new));
	if (!new || !(new->name = strdup(name))) {
		free(new);
		return fail_memory();
	}
	state->services.v[state->services.n] = new;
	return (int)state->services.n++;
}

void top_state_change(struct top_state *state, const char *name, bool is_there)
{
	int at;

	pthread_mutex_lock(&state->lock);
	at = find_service(state, name);
	if (at >= 0 && !is_there) {
		free_service(state->services.v[at]);
		state->services.v[at] = state->services.v[--state->services.n];
	}
	pthread_mutex_unlock(&state->lock);
}

static int add_resident(const struct pagetrail_space *space, struct pageset *resident)
{
	for (size_t i = 0; i < space->extent_count; i++)
		if (!(space->extents[i].flags & PAGETRAIL_SWAPPED))
			TRY(pageset_add_run(resident, page_key(space->id, space->extents[i].first),
					    space->extents[i].count));
	return 0;
}

static int follow_processes(const struct top_state *state, struct top_service *service,
			    const struct taken_snapshot *taken)
{
	struct pageset *sets = service->sets, *resident = &sets[COLUMN_RESIDENT];

	processes_clear(&service->processes);
	resident->n = 0;
	vec_for_each(process, &taken->batch.processes) {
		if (process->space->extent_count)
			TRY(processes_add(&service->processes, *process));
		TRY(add_resident(process->space, resident));
	}
	TRY(ages_add(&service->ages, &taken->pages, taken->batch.snapshot.observed_ns));
	TRY(ages_filter(&service->ages, SET_INTERSECTION, resident));
	TRY(ages_list_within(&service->ages, state->idle_ns, &sets[COLUMN_NOW]));
	TRY(pageset_combine(&sets[COLUMN_COLD], resident, SET_DIFFERENCE, &sets[COLUMN_NOW]));
	for (size_t i = 0; i < state->windows.count; i++)
		TRY(ages_list_within(&service->ages, state->windows.ns[i],
				     &sets[COLUMN_WINDOWS + i]));
	return ages_list_within(&service->ages, 0, &sets[COLUMN_NOW]);
}

/* A page whose bit cannot be cleared may well be in use, so it is not called cold. */
static void count_service(const struct top_state *state, struct top_service *service,
			  const struct pagetrail_snapshot *snapshot, const struct ages *ages)
{
	uint64_t *pages = service->pages;

	pages[COLUMN_RESIDENT] = snapshot->resident;
	pages[COLUMN_NOW] = ages_count_within(ages, 0);
	for (size_t i = 0; i < state->windows.count; i++)
		pages[COLUMN_WINDOWS + i] = ages_count_within(ages, state->windows.ns[i]);
	pages[COLUMN_COLD] =
		subtract_or_zero(snapshot->resident,
				 ages_count_within(ages, state->idle_ns) + snapshot->unclearable);
	for (size_t i = 0; i < TOP_COLUMNS; i++)
		pages[i] = i < COLUMN_WINDOWS + state->windows.count || i == COLUMN_COLD
				   ? pages[i] * snapshot->sample
				   : 0;
	service->watched_ns = ages->watched_ns;
	service->interval_ns = snapshot->observed_ns;
	service->sample = snapshot->sample;
	service->taken_ns = now_ns();
	service->has_many_unclearable = snapshot->unclearable > snapshot->resident / 16;
	service->is_incomplete =
		service->has_many_unclearable ||
		snapshot->flags & (PAGETRAIL_UNFLUSHED | PAGETRAIL_PARTIAL | PAGETRAIL_LEFT_OUT);
	cost_add_recent(&service->cost, &snapshot->cost);
}

int top_state_add(struct top_state *state, const char *name, const struct taken_snapshot *taken,
		  const struct usage *usage)
{
	int result;

	pthread_mutex_lock(&state->lock);
	result = find_service(state, name ? name : state->single_name);
	if (result >= 0) {
		struct top_service *service = state->services.v[result];

		count_service(state, service, &taken->once->batch.snapshot, &usage->ages);
		result = follow_processes(state, service, taken);
	}
	pthread_mutex_unlock(&state->lock);
	return result;
}

void top_state_free(struct top_state *state)
{
	vec_for_each(service, &state->services)
		free_service(*service);
	free(state->services.v);
}

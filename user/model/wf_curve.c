#include "model/wf.h"

static uint64_t distance(uint64_t a, uint64_t b)
{
	return a > b ? a - b : b - a;
}

/*
 * Sampling keeps every sample at which the size has changed, so the size holds
 * until delta before a point, and then moves evenly, by at most one a tick.
 */
static uint64_t wanted_size(struct wf_reader *reader)
{
	const struct model *model = reader->model;
	struct point from = { 0 }, to;
	uint64_t change, ramp, moved;

	while (reader->next_point < model->w.n &&
	       model->w.v[reader->next_point].time < reader->time)
		reader->next_point++;
	if (reader->next_point)
		from = model->w.v[reader->next_point - 1];
	if (reader->next_point == model->w.n)
		return from.size;
	to = model->w.v[reader->next_point];
	change = distance(from.size, to.size);
	ramp = MAX(change, MIN(to.time - from.time, model->delta));
	if (reader->time + ramp <= to.time)
		return from.size;
	moved = ((reader->time + ramp - to.time) * change + ramp / 2) / ramp;
	return to.size > from.size ? from.size + moved : from.size - moved;
}

static int fail_theorem(const char *field, char part, uint64_t time, const char *problem)
{
	return fail(EINVAL, "field '%s' breaks Theorem 1(%c) at time %" PRIu64 ": %s", field, part,
		    time, problem);
}

/*
 * Part (f), d < w, looks ahead. Seen from the window's other end it says that
 * the arrivals of the last T-1 ticks must be fewer than the size.
 */
static bool allows_departure(struct wf_reader *reader, bool with_arrival)
{
	struct u64s *arrivals = &reader->arrivals;
	uint64_t window = reader->model->window;

	while (reader->oldest < arrivals->n &&
	       arrivals->v[reader->oldest] + window <= reader->time + 1)
		reader->oldest++;
	if (reader->oldest > arrivals->n / 2) {
		arrivals->n -= reader->oldest;
		memmove(arrivals->v, arrivals->v + reader->oldest,
			arrivals->n * sizeof(*arrivals->v));
		reader->oldest = 0;
	}
	if (window == 1)
		return with_arrival && reader->time > 1;
	return reader->time > window && arrivals->n - reader->oldest + 1 < reader->size;
}

int wf_next_event(struct wf_reader *reader)
{
	const struct model *model = reader->model;
	bool is_flat =
		reader->next_flat < model->f.n && model->f.v[reader->next_flat] == reader->time + 1;
	uint64_t wanted;
	int event;

	reader->time++;
	reader->next_flat += is_flat;
	wanted = wanted_size(reader);
	event = (wanted > reader->size) * ARRIVAL | (wanted < reader->size) * DEPARTURE;
	if (is_flat && (event || reader->size >= model->pages))
		return fail_theorem("f", 'e', reader->time,
				    "a flat fault needs a steady size, below field 'pages'");
	if (is_flat)
		event = ARRIVAL | DEPARTURE;
	if ((event & DEPARTURE) && !allows_departure(reader, is_flat)) {
		if (model->delta == 1 || is_flat)
			return fail_theorem(
				is_flat ? "f" : "w", 'f', reader->time,
				"more pages leave within field 'window' than there were");
		return 0;
	}
	if (event & ARRIVAL)
		TRY(vec_push(&reader->arrivals, reader->time));
	reader->size += !!(event & ARRIVAL) - !!(event & DEPARTURE);
	return event;
}

static int check_points(const struct model *model)
{
	if (!model->w.n || model->w.v[0].time != 1 || model->w.v[0].size != 1)
		return fail_theorem("w", 'a', 1, "it must start with [1, 1]");
	vec_for_each(point, &model->w) {
		if (!point->size || point->size > MIN(model->pages, model->window))
			return fail_theorem("w", 'b', point->time,
					    "a size must be from 1 to the lesser of fields 'pages' "
					    "and 'window'");
		if (point > model->w.v &&
		    distance(point->size, point[-1].size) > point->time - point[-1].time)
			return fail_theorem("w", 'd', point->time,
					    "the size can change by only one a reference");
		if (point->time > model->references)
			return fail(EINVAL,
				    "field 'w' has a point at time %" PRIu64
				    ", beyond field 'references'",
				    point->time);
	}
	return 0;
}

/* Nothing can go wrong while the size holds, so those stretches are jumped over. */
static void skip_steady(struct wf_reader *reader)
{
	const struct model *model = reader->model;
	uint64_t until = model->references;

	if (reader->next_point < model->w.n) {
		struct point to = model->w.v[reader->next_point];

		until = subtract_or_zero(to.time,
					 MAX(distance(to.size, reader->size), model->delta));
	}
	if (reader->next_flat < model->f.n)
		until = MIN(until, model->f.v[reader->next_flat] - 1);
	reader->time = MAX(reader->time, until);
}

int wf_check(const struct model *model)
{
	struct wf_reader reader = { .model = model };
	int event = 0;

	TRY(check_points(model));
	if (model->delta > 1)
		return model->f.n
			       ? fail(EINVAL, "field 'f' must be empty unless field 'delta' is 1")
			       : 0;
	for (; event >= 0 && reader.time < model->references; skip_steady(&reader))
		event = wf_next_event(&reader);
	free(reader.arrivals.v);
	return MIN(event, 0);
}

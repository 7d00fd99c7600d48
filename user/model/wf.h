/* Dutt and Ferrari's (w, f) characterization: working-set size over time, and its flat faults. */
#ifndef MODEL_WF_H
#define MODEL_WF_H

#include "model/model.h"

enum wf_event {
	ARRIVAL = 1,
	DEPARTURE = 2
};

/* Turns the points back into an event for each tick. Start from { .model = model }. */
struct wf_reader {
	const struct model *model;
	uint64_t time; /* in references */
	uint64_t size; /* of the working set, in pages */
	size_t next_point, next_flat;
	struct u64s arrivals; /* their times; those from `oldest` on are within the window */
	size_t oldest;
};

/*
 * Returns the enum wf_event bits of the next tick. A page can leave the working set only a whole
 * window after its last reference, which limits how fast the size can fall (Theorem 1). If the
 * points fall faster, a sampled model waits until a page can leave, and a whole one fails.
 */
int wf_next_event(struct wf_reader *reader);
/* Checks that some reference string has these points, by the conditions of Theorem 1. */
int wf_check(const struct model *model);
int wf_fit(struct model *model, struct rewindable *trace, const struct simulation *first_pass,
	   const struct fit_options *options);

#endif

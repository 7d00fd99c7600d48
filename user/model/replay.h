/* BOOMERANG (Dutt and Ferrari, section 5): this process touches a trace's pages. */
#ifndef MODEL_REPLAY_H
#define MODEL_REPLAY_H

#include "formats/rewind.h"

/* What the replay loop itself touches in an interval: code, stack and its buffer. */
#define REPLAY_OWN_PAGES 10

struct replay_options {
	double speed;	       /* a multiple of the recorded pace; 0 for flat out */
	double rate;	       /* references a second, for a trace without times; 0 for flat out */
	uint64_t memory_limit; /* bytes */
	uint64_t own_pages;    /* this many of the hottest pages are left to the loop's own */
	bool prefault;
};

/*
 * The trace compiled to varints in a scratch file, so that playing needs no
 * decoder. 0 is followed by the time at which to go on; anything else is one
 * more than (the zigzag step to the next page) * 2 + (1 for a write).
 */
struct script {
	int fd;
	uint64_t pages;	    /* in the region */
	uint64_t page_size; /* bytes */
	uint64_t references, duration_ns;
};

struct replay_result {
	char *region;
	uint64_t elapsed_ns;
	uint64_t deadlines; /* the times that it waited for */
	uint64_t missed;    /* those of them that it reached too late */
	uint64_t worst_lag_ns;
};

int script_compile(struct rewindable *trace, const struct replay_options *options,
		   struct script *script);
/* Sets result->region. */
int replay_prepare(const struct script *script, const struct replay_options *options,
		   struct replay_result *result);
int replay_play(const struct script *script, struct replay_result *result);
void replay_free(struct script *script, struct replay_result *result);

#endif

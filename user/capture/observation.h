/*
 * What has been seen of one address space, and not yet put in a snapshot. It
 * outlasts the address space, so that what ends within an interval is not lost.
 *
 * A round harvests from page 0 up to a cursor. A set bit that a look finds ahead of
 * the cursor belongs to this round's snapshot, and one behind it to the next. So
 * each touch is in exactly one.
 */
#ifndef CAPTURE_OBSERVATION_H
#define CAPTURE_OBSERVATION_H

#include "capture/backend.h"
#include "capture/residency.h"
#include "trace/sample.h"

/* Counts are of pages in the sample. */
struct observation {
	uint32_t space_id;
	/* These are held. `space` adds to `latest` the ended mappings that have pages waiting. */
	const struct pagetrail_space *space, *latest;
	const struct pagetrail_space *settled; /* as it was when its last round ended */
	const struct pagetrail_space *listed;  /* as its last snapshot had it */

	struct residency residency;
	struct reading current, next;
	struct pageset stale;	 /* ahead of the cursor, pages whose set bit says nothing */
	struct pageset left_set; /* and behind it */
	struct pageset stale_special, left_special; /* those of each that were special pages */
	struct pageset unknown; /* those of them that this snapshot counts as unclearable */
	uint64_t cursor;
	bool took_files; /* file pages are behind the cursor, wherever they are */

	bool has_ended;
	bool is_baseline;   /* this round clears bits from before the recording */
	bool is_partial;    /* some of those have yet to be cleared */
	bool gave_up_whole; /* in this round, what only a whole clear can take is left set */
	bool was_harvested; /* this round has been through it */
	bool has_news, next_has_news; /* the two readings hold more than a peek */
	bool is_unflushed, next_is_unflushed;
	uint64_t blind_ns;
	bool has_unseen_aliases; /* by some slice of this round */

	uint64_t resident, resident_so_far, previous_resident;
	uint64_t whole_pages; /* touched, and cleared only by a whole clear; in the last round */
	uint64_t touched, touched_huge; /* in the last snapshot: pages, and huge pages */

	/* For the estimate of how many bits the target set again. */
	uint64_t cleared_bits, cleared_sampled_bits, cleared_file_bits; /* in this round */
	uint64_t whole_pages_so_far;
	double armed_bits;		      /* cleared in earlier rounds, and not yet seen set */
	double bits_per_sampled;	      /* in the last round that cleared any */
	double charged_ns, charged_before_ns; /* in advance for them, in this round and the last */
};

struct observations {
	VEC_MEMBERS(struct observation *);
};

/* Whether the round that has just ended gives it a place in the snapshot. */
static inline bool observation_is_due(const struct observation *observation)
{
	return observation->was_harvested && !observation->is_baseline;
}

/* All of these take the mappings as they were at the reading, and may consume it. */
/* Notes that the bits in a reading of everything date from before the recording. */
int observation_mark_stale(struct observation *observation, const struct maps *maps,
			   const struct reading *reading);
int observation_add_slice(struct observation *observation, const struct maps *maps,
			  struct slice *slice);
enum look_kind {
	LOOK_PEEK,
	LOOK_PART,
	LOOK_ALL,
	LOOK_LAST, /* of everything, as the recording ends */
};
int observation_add_look(struct observation *observation, const struct maps *maps,
			 struct reading *reading, enum look_kind kind);

/* Drops the pages that are not in a sample `factor` times sparser, which `pages` may list. */
int observation_thin(struct observation *observation, struct sample_rule rule, uint64_t factor,
		     const struct pageset *pages);
/* Estimates the bits that the target has set again, from those seen for this snapshot so far. */
double observation_resets(const struct observation *observation);
/* The same, and counts them as no longer cleared. */
double observation_take_resets(struct observation *observation, bool is_last);
/* Moves what belongs to the next snapshot into this one. */
int observation_close(struct observation *observation);
/* Starts the next round. With `keeps_pages`, this one's pages were not put in a snapshot. */
int observation_turn(struct observation *observation, bool keeps_pages);
/* Accepts NULL. */
void observation_free(struct observation *observation);

#endif

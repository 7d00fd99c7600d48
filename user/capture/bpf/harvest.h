/* The eBPF backend's state, and one slice of a harvest, which some way of clearing carries out. */
#ifndef CAPTURE_BPF_HARVEST_H
#define CAPTURE_BPF_HARVEST_H

#include "capture/bpf/choice.h"
#include "capture/bpf/clear.h"

struct job;

/* A new way of clearing is one of these, and a row in ways.c. */
struct clear_way {
	const char *name;
	bool clears_any_page;  /* singly, so that any memory can be spread and sampled */
	bool clears_in_others; /* every process that maps the page */
	/* Optional: why it cannot be used here, or NULL. `is_forced` says that it was asked for. */
	const char *(*obstacle)(const struct kernel_facts *kernel, bool is_forced);
	/* Reads and clears the slice. */
	int (*harvest)(struct job *job);
};

extern const struct clear_way way_idle, way_cold, way_refs;

struct bpf {
	struct backend backend;
	struct walker *walker;
	struct kernel_facts kernel;
	const struct clear_way *way;
	bool is_forced;
	struct frames frames;
	VEC(struct target *) targets; /* all that are attached */
	/* Sets of frames, as words of a bitmap by their index. */
	struct map checked;	   /* lately found to be within reach of MADV_COLD */
	struct map cleared_shared; /* cleared in this round, in every process that maps them */
	uint64_t round;
	unsigned overlap_retries;

	/* For the slice in hand. */
	struct reading reading, scratch;
	/* The reading's accessed pages, less the special ones. */
	struct pageset kinds[REGION_KINDS];
	struct pageset stubborn; /* anonymous pages that only clear_refs can clear */
	struct cold_ranges ranges;
	struct page_entries entries;
};

/* For one address space. */
struct session {
	bool needs_flush;	      /* still, after the last slice */
	bool overlap_failed;	      /* the last time that it was tried */
	uint64_t flush_due_ns;	      /* the earliest time for another within a round */
	bool was_refused;	      /* MADV_COLD failed in this round */
	struct way_costs round_costs; /* of the round's slices so far */
	uint64_t faults;	      /* the target's count at the last slice */
	uint64_t anchor_seed;
	/* Pages whose set bit was taken along with another's. They count as still set. */
	struct reading taken;
};

/* What every step of one slice needs. */
struct job {
	struct bpf *bpf;
	struct target *target;
	struct session *session;
	struct slice *slice;
	const struct prices *prices;
	struct clearing clearing;
	bool read_everything; /* of the sample, if there is one */
	uint64_t read_start_ns;
	struct way_costs costs;
};

/* ways.c. Sets bpf->way to the one named, or with NULL or "auto" to the first that works. */
int choose_clear_way(struct bpf *bpf, const char *name);

/* harvest.c. */
int bpf_harvest(struct backend *backend, struct target *target, struct slice *slice);
/* Reads the slice into bpf->reading and bpf->kinds, up to about `limit` set bits. */
int read_slice(struct job *job, uint64_t limit);
int leave_set(struct job *job, const struct pageset *pages);
/* Tries for a flush by way of young pages in the slice, or beside the sample's. */
int flush_by_anchors(struct job *job);

/* way_refs.c. `is_needed` says that no other way could have cleared the slice. */
int clear_everything(struct job *job, bool is_needed);
int clear_files(struct job *job);
double refs_price(const struct job *job, double entries);

/* confirm_cold.c. Adds to `refused` the advised pages that MADV_COLD cannot clear. */
int confirm_cold(struct job *job, const struct pageset *pages, struct pageset *refused);

/* The folios of a slice that more than one entry may lead to. */
struct shared_folios {
	struct pageset frames;
	struct pageset pages; /* where the target maps them, touched or not */
	/* The frames for which the entries that we find are checked against the kernel's count. */
	struct pageset counted;
};

/*
 * aliases.c. Saves the other set bits that clearing the folios would take. Returns whether any
 * other entry could lead to them.
 */
int save_aliases(struct job *job, const struct shared_folios *folios);
/* Adds the saved pages of the scope that are resident to a reading. */
int add_taken(const struct session *session, struct scope scope, struct reading *reading);

#endif

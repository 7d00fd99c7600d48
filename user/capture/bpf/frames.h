/*
 * What the kernel says of physical pages, in /proc/kpageflags. It decides what a clear can reach.
 */
#ifndef CAPTURE_BPF_FRAMES_H
#define CAPTURE_BPF_FRAMES_H

#include "base/map.h"
#include "capture/bpf/walker.h"
#include "capture/drain.h"

/* One page or several that the kernel treats as one. */
struct folio {
	uint64_t head, pages; /* its first frame, and its size */
	bool is_anonymous;
	bool is_merged;	     /* by KSM */
	bool is_on_lru;	     /* MADV_COLD and idle-page tracking pass over one that is not */
	bool is_unevictable; /* as in a locked mapping, which MADV_COLD refuses */
	bool is_busy;	     /* idle-page tracking needs its lock, which is taken */
	bool awaits_lru;     /* it is not, but is of a kind that will be */
};

struct folios {
	VEC_MEMBERS(struct folio);
};

struct frames {
	int flags, counts, idle_bitmap; /* descriptors, or -1 */
	struct drainer drainer;
	struct folios folios; /* one for each entry that was last described */
	bool drained;	      /* then, to bring some of them onto the LRU lists */
};

void frames_open(struct frames *frames);
void frames_close(struct frames *frames);
/* Fills frames->folios. It first gets those that wait in a CPU's batch onto the LRU lists. */
int frames_describe(struct frames *frames, const struct target *target,
		    const struct page_entries *entries);
/* How many entries map these frames, in all processes; UINT64_MAX if the kernel does not say. */
uint64_t frames_count_entries(const struct frames *frames, const struct pageset *set);
/* Clears the accessed bits of the folios with these heads, in every process. It does not flush. */
int frames_mark_idle(const struct frames *frames, const struct pageset *heads);

/* For a set of frames that is kept as a map. */
static inline bool frame_is_in(const struct map *set, uint64_t frame)
{
	return map_get(set, frame / 64) >> frame % 64 & 1;
}

static inline int frame_add(struct map *set, uint64_t frame)
{
	return map_set(set, frame / 64, map_get(set, frame / 64) | UINT64_C(1) << frame % 64);
}

#endif

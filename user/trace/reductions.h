/*
 * Everything that can have been done to a trace, and what each step preserves. A new reducer is a
 * file in reduce/ and a row of REDUCERS. The rows may come in any order, as files store the names.
 *
 * The table is a macro because the library needs the rows, but does not link the reducers.
 */
#ifndef TRACE_REDUCTIONS_H
#define TRACE_REDUCTIONS_H

#include "base/base.h"

/* The largest K or D. */
#define REDUCTION_PAGES_MAX (UINT64_C(1) << 24)

/* What a policy's result depends on. */
enum sensitivity {
	NEEDS_LRU_ORDER,  /* the order in which pages were last used */
	NEEDS_REUSE,	  /* that, and the order in which they are next used */
	NEEDS_CHANGES,	  /* every reference but an immediate repeat */
	NEEDS_EVERYTHING, /* every reference */
	SENSITIVITIES
};

struct reduction_traits {
	const char *name;	    /* in a file's header, and of the flag of `pagetrail reduce` */
	const char *parameter_name; /* for that flag; NULL if there is none */
	const char *help;
	uint64_t largest_parameter;
	/* For each sensitivity, the largest parameter that leaves results alone; 0 if none does. */
	uint64_t exact_up_to[SENSITIVITIES];
	bool drops_hits; /* those of a memory whose size in pages is the parameter */
	bool reorders;	 /* its output is not a subsequence of its input */
	/* It preserves nothing if an earlier step has dropped hits, or has reordered. */
	bool needs_hits, needs_order;
};

#define ANY_PARAMETER UINT64_MAX

// clang-format off
#define EXACT_FOR_ALL_UP_TO(most) .exact_up_to = { most, most, most, most }
/* With a D of 2 only immediate repeats are dropped, and with 1 nothing is. */
#define STACK_DELETION_TRAITS \
	.largest_parameter = REDUCTION_PAGES_MAX, \
	.exact_up_to = { [NEEDS_LRU_ORDER] = 2, [NEEDS_REUSE] = 2, [NEEDS_CHANGES] = 2, \
			 [NEEDS_EVERYTHING] = 1 }, \
	.drops_hits = true

/* ROW(its enum reduction_kind, its constructor, members of its struct reduction_traits) */
#define REDUCERS(ROW) \
	ROW(REDUCTION_SAD, sad_new, \
	    .name = "sad", \
	    .parameter_name = "K", \
	    .help = "Safely Allowed Drop: LRU and OPT stay exact from K pages up", \
	    .largest_parameter = REDUCTION_PAGES_MAX, \
	    .exact_up_to = { [NEEDS_LRU_ORDER] = ANY_PARAMETER, [NEEDS_REUSE] = ANY_PARAMETER }, \
	    .drops_hits = true) \
	ROW(REDUCTION_OLR, olr_new, \
	    .name = "olr", \
	    .parameter_name = "K", \
	    .help = "the shortest trace on which LRU is exact from K pages up", \
	    .largest_parameter = REDUCTION_PAGES_MAX, \
	    .exact_up_to = { [NEEDS_LRU_ORDER] = ANY_PARAMETER }, \
	    .drops_hits = true, \
	    .reorders = true) \
	ROW(REDUCTION_STACK, stack_deletion_new, \
	    .name = "stack", \
	    .parameter_name = "D", \
	    .help = "drop hits to the top D-1 pages of the LRU stack (Smith's Method 1*)", \
	    STACK_DELETION_TRAITS) \
	ROW(REDUCTION_STACK_UNTIMED, stack_deletion_new, \
	    .name = "stack-untimed", \
	    STACK_DELETION_TRAITS) \
	ROW(REDUCTION_SNAPSHOT, snapshot_new, \
	    .name = "snapshot", \
	    .parameter_name = "T", \
	    .help = "keep the set of pages in every T references (Method 2*)", \
	    .largest_parameter = UINT64_C(1) << 48, \
	    EXACT_FOR_ALL_UP_TO(1))

/*
 * The steps that the options for reading take. Their parameters are the new page size, the PID
 * that was kept, and the N of a sample. A cut, which selects a stretch of time, has none. Nor has a
 * loss, which says that damaged frames may have been skipped.
 *
 * Without the other pages SAD's distances only shrink, but OLR's order is lost. After a cut, a
 * kept reference may have been a hit only because of one that was cut off.
 */
#define SELECTIONS(ROW) \
	ROW(REDUCTION_REBLOCK, NULL, .name = "reblock", EXACT_FOR_ALL_UP_TO(ANY_PARAMETER)) \
	ROW(REDUCTION_PROCESS, NULL, .name = "process", EXACT_FOR_ALL_UP_TO(ANY_PARAMETER), \
	    .needs_order = true) \
	ROW(REDUCTION_SAMPLE, NULL, .name = "sample", EXACT_FOR_ALL_UP_TO(ANY_PARAMETER), \
	    .needs_order = true) \
	ROW(REDUCTION_CUT, NULL, .name = "cut", EXACT_FOR_ALL_UP_TO(ANY_PARAMETER), \
	    .needs_hits = true) \
	ROW(REDUCTION_LOSS, NULL, .name = "loss")

#define KIND_OF_ROW(kind, ...) kind,
enum reduction_kind {
	REDUCERS(KIND_OF_ROW)
	SELECTIONS(KIND_OF_ROW)
	REDUCTION_KINDS
};
// clang-format on

/* One step in a trace's history. */
struct reduction {
	enum reduction_kind kind;
	uint64_t parameter;
};

extern const struct reduction_traits reduction_traits[REDUCTION_KINDS];

static inline const char *reduction_name(enum reduction_kind kind)
{
	return reduction_traits[kind].name;
}

static inline bool reduction_drops_hits(const struct reduction *step)
{
	return reduction_traits[step->kind].drops_hits;
}

#endif

/* What is known of a trace as a whole, and its JSON form in a .ptrail file. */
#ifndef TRACE_HEADER_H
#define TRACE_HEADER_H

#include "trace/order.h"
#include "trace/reductions.h"

#include <jansson.h>

#define DEFAULT_PAGE_SIZE 4096
#define PAGE_SIZE_MAX GIB
#define REDUCTIONS_MAX 32

/* What else was taking accessed bits on the recorded host. */
enum other_clearer {
	CLEARER_DAMON = 1,
	CLEARER_MGLRU = 2,
};

struct trace_header {
	char source[16]; /* the backend, foreign format or model that it came from */
	char kernel[80];
	uint64_t page_size; /* bytes */
	enum order order;   /* in which a snapshot's pages are listed */
	uint64_t seed;	    /* for ORDER_RANDOM */
	bool has_snapshots, has_time, has_writes, has_processes;
	uint64_t time_unit_ns; /* every stored time is a multiple of this */
	uint64_t interval_ns;  /* as requested; 0 unless captured live */
	uint64_t start_unix_ns;
	/* For a segment of a directory: its recording, and the state that precedes it. */
	char recording[20];
	uint64_t first_time_ns, first_tick, first_snapshot, first_space;
	/* From here to the reductions, version 1 has a sample of 1 and zeros for the rest. */
	uint64_t sample;	 /* one page in this many is here; K and D still count all pages */
	uint64_t sample_seed;	 /* with it, decides which */
	bool sample_varies;	 /* some snapshots hold a denser sample than the one above */
	bool has_residency;	 /* its address spaces have extents */
	bool counts_once;	 /* a shared page has one key, and batches list the freed pages */
	uint64_t budget_ppm;	 /* the limit on overhead, in millionths of one CPU; 0 for none */
	uint64_t bit_price_ns;	 /* what setting an accessed bit again cost on the recorded host */
	uint64_t other_clearers; /* enum other_clearer */
	bool was_launched;	 /* the recording started its target, so no page is older */
	char cleared_by[8];	 /* eBPF's way of clearing, or "" */
	size_t reduction_count;
	struct reduction reductions[REDUCTIONS_MAX];
};

/* An ordered trace of default pages, without times or marks. */
struct trace_header header_new(const char *source);
int header_add_reduction(struct trace_header *header, enum reduction_kind kind, uint64_t parameter);
bool header_has_reduction(const struct trace_header *header, enum reduction_kind kind);
/* Whether a reducer has dropped references from within snapshots or from the string. */
bool header_is_thinned(const struct trace_header *header);
/* Makes it the header of a sparser sample, of which `sample` must be a multiple of its own. */
void header_thin_sample(struct trace_header *header, uint64_t sample);
/* Makes it describe the sample as if that were all of the memory. */
void header_ignore_sample(struct trace_header *header);
/* A size of the whole memory, in pages of the sample; at least 1. */
uint64_t header_sample_size(const struct trace_header *header, uint64_t pages);
bool page_size_is_valid(uint64_t bytes);

json_t *header_to_json(const struct trace_header *header);
int header_from_json(json_t *json, struct trace_header *header);

#endif

/*
 * Which pages the address spaces of a recording hold, and so which keys are one
 * page, and when a page is freed.
 *
 * A page that several keys can reach is a *group*: a page of a file or of shared
 * memory, or an anonymous page with a share number. It is freed when the last key
 * lets go of it. Every page has a *name*, which is a key: its own if it is private,
 * and a group's first toucher's. A name is used again only after its page is freed.
 */
#ifndef TRACE_HOLDINGS_H
#define TRACE_HOLDINGS_H

#include "trace/idle.h"

/* Set in the page number of a name that had to be made up, as its key's was in use. */
#define MADE_UP_NAME (UINT64_C(1) << (PAGETRAIL_PAGE_BITS - 1))

struct holdings;

int holdings_new(struct holdings **holdings);
void holdings_free(struct holdings *holdings);
/* The header of the batches that come out. */
struct trace_header holdings_header(const struct trace_header *header);
/*
 * Rewrites a snapshot so that it has each page once, under its name, with the pages
 * that were freed before it and counts to match. That lasts until the next call.
 * `header` is the trace's, for its scan order.
 */
int holdings_count_once(struct holdings *holdings, const struct trace_header *header,
			struct pagetrail_batch *batch);

/* Before the first snapshot: makes it keep the pages' idle ages up to date. It borrows `idle`. */
void holdings_keep_ages(struct holdings *holdings, struct idle *idle);
/* Replaces `runs` with the resident pages of the last snapshot's process `index` that have every
 * age. */
int holdings_list_idle(const struct holdings *holdings, size_t index, struct extent_list *runs);

/* The key that a name was made from. */
uint64_t name_origin(uint64_t name);

#endif

/*
 * Which pages the address spaces of a recording hold, and so which keys are one
 * page, and when a page is freed.
 *
 * page_ids.h finds the pages that several keys can reach, page_groups.h counts who
 * holds each of those, and page_names.h gives every page one name.
 */
#ifndef TRACE_HOLDINGS_H
#define TRACE_HOLDINGS_H

#include "trace/idle.h"
#include "trace/page_names.h"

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
/*
 * Replaces `runs` with the resident pages that have reached every age, for the process at `index`
 * in the last snapshot.
 */
int holdings_list_idle(const struct holdings *holdings, size_t index, struct extent_list *runs);

#endif

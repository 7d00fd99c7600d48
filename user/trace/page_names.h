/*
 * Every page has one *name*, which is a key: its own if it is private, and its first toucher's if
 * it is shared. A name is used again only after its page is freed.
 */
#ifndef TRACE_PAGE_NAMES_H
#define TRACE_PAGE_NAMES_H

#include "base/map.h"
#include "base/vec.h"
#include "pagetrail.h"

/* Set in the page number of a name that had to be made up, as its key's was in use. */
#define MADE_UP_NAME (UINT64_C(1) << (PAGETRAIL_PAGE_BITS - 1))

/* Start from zeros. Only the exceptions are stored. */
struct page_names {
	struct map renamed; /* private key -> its name plus one, where that is not the key */
	struct map lent;    /* names in use that their own key no longer holds */
	struct u64s freed;  /* since the caller last emptied this */
};

/* The key that a name was made from. */
uint64_t name_origin(uint64_t name);

/* The key itself, unless that is the name of a page that has moved on. */
int names_new(struct page_names *names, uint64_t key, uint64_t *name);
/* The name of a private key's page, which gets one if it has none. */
int names_find_private(struct page_names *names, uint64_t key, uint64_t *name);
/* Makes a private key give up its name. Returns false if it has none, never having been touched. */
bool names_take_private(struct page_names *names, uint64_t key, uint64_t *name);
/* Notes that the name stays in use, though the key of that number no longer holds its page. */
int names_lend(struct page_names *names, uint64_t name);
/* Notes that a shared page has become the private page of `key`. */
int names_give_to_key(struct page_names *names, uint64_t name, uint64_t key);
/* Each of these two adds the name to `freed`. */
int names_free_name(struct page_names *names, uint64_t name);
int names_free_private(struct page_names *names, uint64_t key);
void names_free(struct page_names *names);

static inline bool names_differ_from_keys(const struct page_names *names)
{
	return names->lent.count || names->renamed.count;
}

#endif

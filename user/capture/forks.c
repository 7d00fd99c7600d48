#include "capture/forks.h"

#include "capture/pagemap.h"

#define SHARED_MASK (PAGEMAP_PRESENT | PAGEMAP_FILE | PAGEMAP_EXCLUSIVE)

struct member {
	const struct relative *relative;
	uint64_t entries[PAGEMAP_CHUNK];
	/* For the chunk's pages that it is the first to have; 0 until needed. */
	uint64_t first_number;
	struct extent_list shares;
};

/* One of the frames that the family has at an address. */
struct version {
	uint64_t frame, share;
};

struct pass {
	VEC(struct member) members; /* the old ones first, so that their numbers stand */
	VEC(struct version) versions;
	struct pagemap_chunk chunk;
	uint64_t next_share;
};

static uint64_t share_before(const struct member *member, uint64_t page)
{
	const struct extent_list *shares = &member->relative->residency->shares;
	const struct pagetrail_extent *extent = extents_find(shares->v, shares->n, page);

	return extent ? extent->share + page - extent->first : 0;
}

/* Where frames are hidden they are all 0, and so the address alone decides. */
static int number_page(struct pass *pass, struct member *member, uint64_t page)
{
	uint64_t offset = page - pass->chunk.first, frame = member->entries[offset] & PAGEMAP_FRAME;
	uint64_t before = share_before(member, page), share = before;
	const struct version *same = NULL;

	vec_for_each(version, &pass->versions) {
		same = version->frame == frame ? version : same;
		share = version->share == share ? 0 : share;
	}
	if (same) {
		share = frame || !before ? same->share : before;
	} else {
		if (!share && !member->first_number) {
			member->first_number = pass->next_share;
			pass->next_share += pass->chunk.count;
		}
		share = share ? share : member->first_number + offset;
		TRY(vec_push(&pass->versions, (struct version){ frame, share }));
	}
	return share == before
		       ? 0
		       : extents_add(&member->shares, (struct pagetrail_extent){ page, 1, share });
}

static int number_word(struct pass *pass, const struct pageword *word)
{
	for (uint64_t bits = word->bits; bits; bits &= bits - 1) {
		uint64_t page = word->index * 64 + __builtin_ctzll(bits);

		pass->versions.n = 0;
		vec_for_each(member, &pass->members)
			if ((member->entries[page - pass->chunk.first] & SHARED_MASK) ==
			    PAGEMAP_PRESENT)
				TRY(number_page(pass, member, page));
	}
	return 0;
}

static int number_pages(struct pass *pass, const struct pageset *pages)
{
	pass->chunk = (struct pagemap_chunk){ .set = pages };
	while (pagemap_next_chunk(&pass->chunk)) {
		vec_for_each(member, &pass->members) {
			member->first_number = 0;
			TRY(pagemap_read(member->relative->pagemap, &pass->chunk, member->entries));
		}
		for (size_t i = pass->chunk.first_word; i < pass->chunk.end_word; i++)
			TRY(number_word(pass, &pages->v[i]));
	}
	vec_for_each(member, &pass->members)
		TRY(residency_share(member->relative->residency, &member->shares));
	return 0;
}

/* Lists the members, and the pages that some new one may share. */
static int prepare(struct pass *pass, const struct family *family, struct pageset *pages,
		   struct pageset *own)
{
	TRY(vec_extend(&pass->members, family->n));
	pass->members.n = 0;
	for (int is_new = 0; is_new < 2; is_new++) {
		vec_for_each(relative, family)
			if (relative->is_new == is_new)
				pass->members.v[pass->members.n++].relative = relative;
	}
	vec_for_each(relative, family) {
		if (!relative->is_new)
			continue;
		TRY(residency_anonymous(relative->residency, own));
		TRY(pageset_update(pages, SET_UNION, own));
	}
	return 0;
}

int forks_find_shares(const struct family *family, uint64_t *used)
{
	struct pass pass = { .next_share = *used + 1 };
	struct pageset pages = { 0 }, own = { 0 };
	int error = prepare(&pass, family, &pages, &own);

	if (!error)
		error = number_pages(&pass, &pages);
	*used = pass.next_share - 1;
	vec_for_each(member, &pass.members)
		free(member->shares.v);
	free(pass.members.v);
	free(pass.versions.v);
	free(pages.v);
	free(own.v);
	return error;
}

#include "capture/pagemap.h"

#include <unistd.h>

bool pagemap_next_chunk(struct pagemap_chunk *chunk)
{
	const struct pageword *words = chunk->set->v, *first, *last;

	chunk->first_word = chunk->end_word;
	if (chunk->first_word == chunk->set->n)
		return false;
	first = last = &words[chunk->first_word];
	while (last + 1 < words + chunk->set->n && last[1].index == last->index + 1 &&
	       last[1].index - first->index < PAGEMAP_CHUNK_WORDS)
		last++;
	chunk->end_word = last + 1 - words;
	chunk->first = first->index * 64 + __builtin_ctzll(first->bits);
	chunk->count = (last->index + 1) * 64 - __builtin_clzll(last->bits) - chunk->first;
	return true;
}

int pagemap_read(int pagemap, const struct pagemap_chunk *chunk, uint64_t *entries)
{
	size_t size = chunk->count * sizeof(*entries);
	ssize_t got = pread(pagemap, entries, size, (off_t)(chunk->first * sizeof(*entries)));

	if (got < 0 && errno != ESRCH)
		return fail_errno("cannot read a process's page map");
	got = MAX(got, 0);
	memset((char *)entries + got, 0, size - got);
	return 0;
}

int pagemap_select(int pagemap, const struct pageset *pages, uint64_t mask, uint64_t value,
		   struct pageset *found)
{
	struct pagemap_chunk chunk = { .set = pages };
	uint64_t entries[PAGEMAP_CHUNK];

	found->n = 0;
	while (pagemap_next_chunk(&chunk)) {
		TRY(pagemap_read(pagemap, &chunk, entries));
		for (size_t i = chunk.first_word; i < chunk.end_word; i++) {
			uint64_t base = pages->v[i].index * 64, kept = 0;

			for (uint64_t bits = pages->v[i].bits; bits; bits &= bits - 1)
				if ((entries[base + __builtin_ctzll(bits) - chunk.first] & mask) ==
				    value)
					kept |= bits & -bits;
			TRY(pageset_add_word(found, pages->v[i].index, kept));
		}
	}
	return 0;
}

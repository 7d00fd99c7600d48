#include "trace/page_names.h"

#include "base/random.h"

/* A made-up name counts its attempts in these bits, which user addresses below 2^48 leave free. */
#define ATTEMPT_SHIFT 36
#define ATTEMPT_MASK (MADE_UP_NAME - (UINT64_C(1) << ATTEMPT_SHIFT))

uint64_t name_origin(uint64_t name)
{
	return name & MADE_UP_NAME ? name & ~(MADE_UP_NAME | ATTEMPT_MASK) : name;
}

static void map_drop(struct map *map, uint64_t key)
{
	if (map->count && map_get(map, key))
		map_remove(map, map_probe(map, key));
}

static bool is_lent(const struct page_names *names, uint64_t name)
{
	return names->lent.count && map_get(&names->lent, name);
}

/* Once the attempts no longer fit in their bits, a hash gives a name that hides its origin. */
static uint64_t make_up_name(uint64_t key, uint64_t attempt)
{
	uint64_t bits = attempt << ATTEMPT_SHIFT;

	return (bits <= ATTEMPT_MASK ? key ^ bits : mix64(key + attempt)) | MADE_UP_NAME;
}

int names_new(struct page_names *names, uint64_t key, uint64_t *name)
{
	*name = key;
	for (uint64_t attempt = 0; is_lent(names, *name); attempt++)
		*name = make_up_name(key, attempt);
	return *name == key ? 0 : names_lend(names, *name);
}

int names_find_private(struct page_names *names, uint64_t key, uint64_t *name)
{
	uint64_t other = map_get(&names->renamed, key);

	*name = other - 1;
	if (other)
		return 0;
	TRY(names_new(names, key, name));
	return *name == key ? 0 : map_set(&names->renamed, key, *name + 1);
}

bool names_take_private(struct page_names *names, uint64_t key, uint64_t *name)
{
	uint64_t other = names->renamed.count ? map_get(&names->renamed, key) : 0;

	*name = other ? other - 1 : key;
	map_drop(&names->renamed, key);
	return other || !is_lent(names, key);
}

int names_lend(struct page_names *names, uint64_t name)
{
	return map_set(&names->lent, name, 1);
}

int names_give_to_key(struct page_names *names, uint64_t name, uint64_t key)
{
	if (name != key)
		return map_set(&names->renamed, key, name + 1);
	map_drop(&names->lent, key);
	return 0;
}

int names_free_name(struct page_names *names, uint64_t name)
{
	map_drop(&names->lent, name);
	return vec_push(&names->freed, name);
}

int names_free_private(struct page_names *names, uint64_t key)
{
	uint64_t name;

	return names_take_private(names, key, &name) ? names_free_name(names, name) : 0;
}

void names_free(struct page_names *names)
{
	map_free(&names->renamed);
	map_free(&names->lent);
	free(names->freed.v);
}

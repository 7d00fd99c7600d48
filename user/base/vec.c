#include "base/vec.h"

static char *items_of(const void *array)
{
	char *items;

	memcpy(&items, array, sizeof(items));
	return items;
}

int vec_grow(void *array, size_t *capacity, size_t count, size_t size)
{
	size_t doubled = MAX(2 * *capacity, 16), wanted = MAX(count, doubled);
	void *items = items_of(array);

	if (items && count <= *capacity)
		return 0;
	items = reallocarray(items, wanted, size);
	if (!items)
		return fail_memory();
	memcpy(array, &items, sizeof(items));
	*capacity = wanted;
	return 0;
}

int vec_zero_fill(void *array, size_t *length, size_t *capacity, size_t count, size_t size)
{
	TRY(vec_grow(array, capacity, count, size));
	if (count > *length) {
		memset(items_of(array) + *length * size, 0, (count - *length) * size);
		*length = count;
	}
	return 0;
}

int vec_copy_in(void *array, size_t *length, size_t *capacity, const void *items, size_t count,
		size_t size)
{
	TRY(vec_grow(array, capacity, *length + count, size));
	if (count)
		memcpy(items_of(array) + *length * size, items, count * size);
	*length += count;
	return 0;
}

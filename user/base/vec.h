/* Growable arrays. A zeroed one is empty; free(vec.v) releases it. */
#ifndef BASE_VEC_H
#define BASE_VEC_H

#include "base/base.h"

#define VEC_MEMBERS(type)    \
	__typeof__(type) *v; \
	size_t n, capacity
#define VEC(type)                  \
	struct {                   \
		VEC_MEMBERS(type); \
	}

struct u8s {
	VEC_MEMBERS(uint8_t);
};
struct u32s {
	VEC_MEMBERS(uint32_t);
};
struct u64s {
	VEC_MEMBERS(uint64_t);
};
struct doubles {
	VEC_MEMBERS(double);
};

/* Makes room for `count` items in all. Afterwards v is never NULL. */
#define vec_reserve(vec, count)                         \
	(likely((vec)->v && (count) <= (vec)->capacity) \
		 ? 0                                    \
		 : vec_grow(&(vec)->v, &(vec)->capacity, (count), sizeof(__typeof__(*(vec)->v))))

#define vec_push(vec, ...) \
	(vec_reserve(vec, (vec)->n + 1) < 0 ? -ENOMEM : ((vec)->v[(vec)->n++] = (__VA_ARGS__), 0))

/* Lengthens the array to at least `count` items, with zeros. */
#define vec_extend(vec, count)                                                    \
	((vec)->v && (size_t)(count) <= (vec)->n                                  \
		 ? 0                                                              \
		 : vec_zero_fill(&(vec)->v, &(vec)->n, &(vec)->capacity, (count), \
				 sizeof(__typeof__(*(vec)->v))))

#define vec_append(vec, items, count)                                         \
	vec_copy_in(&(vec)->v, &(vec)->n, &(vec)->capacity, (items), (count), \
		    sizeof(__typeof__(*(vec)->v)))

#define vec_for_each(item, vec)                                                                 \
	for (__typeof__((vec)->v + 0)(item) = (vec)->v; (item) && (item) < (vec)->v + (vec)->n; \
	     (item)++)

#define SWAP(a, b)                             \
	do {                                   \
		__typeof__(a) swap_held = (a); \
		(a) = (b);                     \
		(b) = swap_held;               \
	} while (0)

int vec_grow(void *array, size_t *capacity, size_t count, size_t size);
int vec_zero_fill(void *array, size_t *length, size_t *capacity, size_t count, size_t size);
int vec_copy_in(void *array, size_t *length, size_t *capacity, const void *items, size_t count,
		size_t size);

#endif

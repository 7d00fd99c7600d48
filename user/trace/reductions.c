#include "trace/reductions.h"

#define TRAITS_OF_ROW(kind, constructor, ...) [kind] = { __VA_ARGS__ },

const struct reduction_traits reduction_traits[] = { REDUCERS(TRAITS_OF_ROW)
							     SELECTIONS(TRAITS_OF_ROW) };

/*
 * Where a clear goes by physical pages, it takes bits in every mapping of them. It saves those of
 * the mappings that we know, so a new process or mapping may have lost some before we saw it.
 */
#ifndef CAPTURE_NEW_ALIASES_H
#define CAPTURE_NEW_ALIASES_H

#include "capture/observation.h"

/* Whether, since its last snapshot, it has come to map pages that one of `all` maps elsewhere. */
bool has_new_aliases(const struct observation *observation, const struct observations *all);

#endif

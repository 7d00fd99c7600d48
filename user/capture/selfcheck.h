/* A trial of a backend on a known pattern of our own, so that one that sees nothing is refused. */
#ifndef CAPTURE_SELFCHECK_H
#define CAPTURE_SELFCHECK_H

#include "capture/backend.h"

int backend_check(struct backend *backend);

#endif

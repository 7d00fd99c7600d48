/* Runs bytes through everything that consumes a trace. */
#ifndef FUZZ_EXERCISE_H
#define FUZZ_EXERCISE_H

#include "trace/stream.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* `choice` picks the options and the consumer. */
void exercise(const uint8_t *bytes, size_t size, const char *format, uint8_t choice);

#endif

/* Reads bytes as a trace, and runs some of those that are one through its consumers. */
#ifndef FUZZ_EXERCISE_H
#define FUZZ_EXERCISE_H

#include "trace/stream.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* `choice` picks the options that apply to every format. */
void exercise(const uint8_t *bytes, size_t size, struct pagetrail_options options, uint8_t choice);

#endif

/*
 * A simulation's results, scaled from the sample to the whole, with their margins and verdicts.
 * This is what the run needs of them. Others use simulation.h.
 */
#ifndef SIM_RESULTS_H
#define SIM_RESULTS_H

#include "sim/simulation.h"

/* The setting with which to simulate the sample. */
struct setting scale_setting(const struct simulation *simulation, const struct result *result);
struct outcome scale_outcome(const struct simulation *simulation, struct outcome outcome);
/* Once the run is over: fills in the outcome, the margins and the verdict. */
void complete_result(const struct simulation *simulation, struct result *result);

#endif

/* The mathematics of Baskett and Rafii's A0 inversion. Arrays run from 1 to n; [0] is unused. */
#ifndef MODEL_INVERSION_H
#define MODEL_INVERSION_H

#include "model/distribution.h"

/* Equation 1: the A0 fault rate at each size, for descending probabilities. */
void a0_fault_rates(const double *p, size_t n, double *rates);
/* Descending probabilities whose A0 rates come closest to `rates`, of which rates[n] is 0. */
int a0_invert(const double *rates, size_t n, double *p);

/* Equation 4, and the refaults that go with it, for any independent-reference model. */
double independent_working_set(const struct distribution *pages, double window);
double independent_refaults_per_reference(const struct distribution *pages, double window);

#endif

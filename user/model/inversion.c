#include "model/inversion.h"

#include <math.h>

#define TOLERANCE 1e-7
/* The search for an exact solution gives up after this many steps for each page. */
#define SEARCH_EFFORT 64

enum root {
	SMALLER,
	LARGER,
	NO_ROOT
};

struct inversion {
	const double *rates; /* by size: the refaults a reference to reproduce */
	size_t n;	     /* pages */
	size_t used;	     /* the first size at which nothing faults */
	double *p, *rest;    /* rest[m] is the probability of pages m and up */
	double *check;	     /* by size: the rates that `p` gives */
	uint8_t *tried;	     /* by page: the enum root to try next */
};

void a0_fault_rates(const double *p, size_t n, double *rates)
{
	double sum = 0, squares = 0;

	for (size_t m = n; m; m--) {
		sum += p[m];
		squares += p[m] * p[m];
		rates[m] = m < n ? sum - ratio(squares, sum) : 0;
	}
}

/*
 * Solves equation 3, a quadratic in p[m]. Returns 0 if the root is not real, or leaves too little
 * probability for the other pages.
 */
static double solve(const struct inversion *inversion, size_t m, enum root root)
{
	double rest = inversion->rest[m], drop = inversion->rates[m] - inversion->rates[m + 1];
	double b = 2 * rest - inversion->rates[m + 1], discriminant = b * b - 8 * rest * drop;
	double larger = (b + sqrt(fmax(discriminant, 0))) / 4;
	double p = root == LARGER ? larger : ratio(rest * drop / 2, larger);

	return discriminant >= -TOLERANCE * b * b && p > 0 && rest - p > inversion->rates[m + 1]
		       ? p
		       : 0;
}

/*
 * Whether p can be the largest probability of pages m and up. By equation 1, rest - rate is their
 * mean probability, weighted by itself, and no mean exceeds the largest.
 */
static bool can_lead_tail(const struct inversion *inversion, size_t m, double p)
{
	double slack = 1 + sqrt(TOLERANCE);

	return p > 0 && (m == 1 || p <= inversion->p[m - 1] * slack) &&
	       inversion->rest[m] - inversion->rates[m] <= p * slack &&
	       inversion->rest[m] - p - inversion->rates[m + 1] <= p * slack;
}

/* Either root can be the true one, and a wrong one may fail only later, so this backtracks. */
static bool search_exact(struct inversion *inversion)
{
	size_t m = 1;

	inversion->tried[m] = SMALLER;
	for (size_t effort = SEARCH_EFFORT * inversion->used + 4096;
	     m && m < inversion->used && effort; effort--) {
		double p;

		if (inversion->tried[m] == NO_ROOT) {
			m--;
			continue;
		}
		p = solve(inversion, m, inversion->tried[m]++);
		if (!can_lead_tail(inversion, m, p))
			continue;
		inversion->p[m] = p;
		inversion->rest[m + 1] = inversion->rest[m] - p;
		inversion->tried[++m] = SMALLER;
	}
	return m == inversion->used;
}

/* Section 9: where equation 3 has no usable root, the drop in the fault rate stands in. */
static void solve_greedily(struct inversion *inversion, enum root preferred)
{
	for (size_t m = 1; m < inversion->used; m++) {
		double p = preferred == NO_ROOT ? 0 : solve(inversion, m, preferred);

		if (preferred == LARGER && !can_lead_tail(inversion, m, p))
			p = solve(inversion, m, SMALLER);
		inversion->p[m] = p > 0 ? p : inversion->rates[m] - inversion->rates[m + 1];
		inversion->rest[m + 1] = inversion->rest[m] - inversion->p[m];
	}
}

static int compare_descending(const void *a, const void *b)
{
	return (*(const double *)a < *(const double *)b) -
	       (*(const double *)a > *(const double *)b);
}

/* Section 9: pages that OPT never faults on again get the last probability that was found. */
static void complete(struct inversion *inversion)
{
	double *p = inversion->p, sum = 0;
	size_t last = inversion->used;

	p[last] = fmax(inversion->rest[last], 0);
	qsort(p + 1, last, sizeof(*p), compare_descending);
	while (last > 1 && p[last] <= 0)
		last--;
	for (size_t m = 1; m <= inversion->n; m++) {
		p[m] = p[MIN(m, last)];
		sum += p[m];
	}
	for (size_t m = 1; m <= inversion->n; m++)
		p[m] /= sum;
}

/* By equation 1, on logarithmic scales of both rate and size. */
static double fit_error(const struct inversion *inversion)
{
	double sum = 0;

	a0_fault_rates(inversion->p, inversion->n, inversion->check);
	for (size_t m = 1; m < inversion->used; m++)
		sum += fabs(log(fmax(inversion->check[m], 1e-300) / inversion->rates[m])) /
		       (double)m;
	return sum;
}

static void keep_if_better(struct inversion *inversion, double *best, double *best_error)
{
	double error;

	complete(inversion);
	error = fit_error(inversion);
	if (error < *best_error) {
		*best_error = error;
		memcpy(best, inversion->p, (inversion->n + 1) * sizeof(*best));
	}
}

int a0_invert(const double *rates, size_t n, double *p)
{
	double *room = calloc(3 * (n + 2), sizeof(*room)), best_error = INFINITY;
	uint8_t *tried = calloc(n + 2, 1);
	bool allocated = room && tried;

	if (allocated) {
		struct inversion inversion = { rates, n, 1, room, room + n + 2, room + 2 * (n + 2),
					       tried };

		while (inversion.used < n && rates[inversion.used] > 0)
			inversion.used++;
		inversion.rest[1] = 1;
		if (search_exact(&inversion))
			keep_if_better(&inversion, p, &best_error);
		for (enum root root = SMALLER; root <= NO_ROOT; root++) {
			solve_greedily(&inversion, root);
			keep_if_better(&inversion, p, &best_error);
		}
	}
	free(room);
	free(tried);
	return allocated ? 0 : fail_memory();
}

/* The chance that a page of the bin goes unreferenced for a window. */
static double chance_unreferenced(const struct bin *bin, double window)
{
	return pow(1 - bin->probability / (double)(bin->to - bin->from + 1), window);
}

double independent_working_set(const struct distribution *pages, double window)
{
	double size = 0;

	vec_for_each(bin, pages)
		size += (double)(bin->to - bin->from + 1) * (1 - chance_unreferenced(bin, window));
	return size;
}

double independent_refaults_per_reference(const struct distribution *pages, double window)
{
	double rate = 0;

	vec_for_each(bin, pages)
		rate += bin->probability * chance_unreferenced(bin, window);
	return rate;
}

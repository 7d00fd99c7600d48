/* A workload that offloads its own pages at a fixed idle age, which it knows without tracing. */
#include "workload.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define SCAN_SECONDS 0.25
#define REST_MICROSECONDS 20000

/* A page that is out has no time. */
static void page_out_before(double *touched_at, size_t pages, double time)
{
	for (size_t first = 0, end; first < pages; first = end + 1) {
		for (end = first; end < pages && touched_at[end] > 0 && touched_at[end] <= time;
		     end++)
			touched_at[end] = 0;
		if (end > first)
			require(madvise(region_start() + first * PAGE, (end - first) * PAGE,
					MADV_PAGEOUT) == 0,
				"madvise");
	}
}

/* It catches up after a stall, so that two copies make the same touches at about the same times. */
int run_ageing(void)
{
	size_t pages = number("pages", 4096), touches = 0;
	double rate = (double)number("rate", 500), age = (double)number("idle_ms", 0) / 1e3;
	double *touched_at = (double *)map_anonymous(pages * sizeof(double));
	double start = seconds(), scanned = start;

	for (size_t page = 0; page < pages; page++)
		touched_at[page] = start;
	for (;; usleep(REST_MICROSECONDS)) {
		double now = seconds();

		for (; (double)touches < (now - start) * rate; touches++) {
			double draw = drand48();
			size_t page = (size_t)(draw * draw * draw * draw * draw * (double)pages);

			((volatile char *)region_start())[page * PAGE] = 5;
			touched_at[page] = now;
		}
		if (age > 0 && now >= scanned + SCAN_SECONDS) {
			page_out_before(touched_at, pages, now - age);
			scanned = now;
		}
	}
	return 0;
}

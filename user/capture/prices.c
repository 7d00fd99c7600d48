#include "capture/prices.h"

#include "base/clock.h"
#include "base/outfile.h"
#include "base/sort.h"
#include "capture/proc.h"

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

/* About as many pages as a TLB holds. */
#define PAGES ((size_t)2048)
/* One trial clears this many. On x86, over 33 makes a full flush. */
#define TRIAL_PAGES ((size_t)256)
#define TRIALS (PAGES / TRIAL_PAGES - 1)
#define RETRIAL_PAGES ((size_t)64)
#define SLOW_TRIAL_FACTOR 3
#define INTERRUPT_TRIALS 63
/* An odd step visits a power of two of pages in an order that defeats prefetching. */
#define SCATTER 101
#define LISTENER_PATIENCE (30 * MILLISECOND)

/* A thread that watches the clock on another CPU, and so sees how long each interrupt takes. */
struct listener {
	atomic_uint asked, answered;
	atomic_bool is_over;
	uint64_t longest_gap_ns; /* since the answer before */
};

/* Medians, since any one trial may be interrupted. */
static double median(uint64_t *values, size_t count)
{
	size_t middle = count / 2;

	sort_u64(values, count);
	return (double)values[middle];
}

/* Not the wall clock: on a busy CPU most trials are preempted, which would double the prices. */
static uint64_t own_time_ns(void)
{
	return clock_ns(CLOCK_THREAD_CPUTIME_ID);
}

static uint64_t time_touches(const volatile char *pages, size_t count)
{
	uint64_t start = own_time_ns();

	for (size_t i = 0; i < count; i++)
		(void)pages[i * SCATTER % count * PAGE_BYTES];
	return own_time_ns() - start;
}

static uint64_t time_cold(char *pages, size_t count)
{
	uint64_t start = own_time_ns();

	madvise(pages, count * PAGE_BYTES, MADV_COLD);
	return own_time_ns() - start;
}

static void measure_bits(char *pages, struct prices *prices)
{
	uint64_t clears[TRIALS], bits[TRIALS], refills[TRIALS];

	for (size_t i = 0; i < TRIALS; i++) {
		char *trial = pages + i * TRIAL_PAGES * PAGE_BYTES;
		uint64_t warm, flushed;

		time_touches(pages, PAGES);
		warm = time_touches(pages, PAGES);
		clears[i] = time_cold(trial, TRIAL_PAGES);
		bits[i] = time_touches(trial, TRIAL_PAGES);
		flushed = time_touches(pages, PAGES);
		bits[i] = subtract_or_zero(bits[i], warm * TRIAL_PAGES / PAGES);
		refills[i] = subtract_or_zero(flushed, warm);
	}
	prices->entry = median(clears, TRIALS) / TRIAL_PAGES;
	prices->bit = median(bits, TRIALS) / TRIAL_PAGES;
	prices->flush = median(refills, TRIALS);
}

/* 0 if this kernel has no clear_refs. */
static uint64_t time_clear_refs(void)
{
	int fd = open("/proc/self/clear_refs", O_WRONLY | O_CLOEXEC);
	uint64_t start = own_time_ns(),
		 elapsed = fd >= 0 && !write_all(fd, "1", 1) ? own_time_ns() - start : 0;

	close_if_open(&fd);
	return elapsed;
}

/* The quickest of a few, as the first also brings the tables into the cache. */
static uint64_t least_clear_refs(void)
{
	uint64_t least = UINT64_MAX;

	for (int i = 0; i < 3; i++) {
		uint64_t elapsed = time_clear_refs();

		least = MIN(least, elapsed);
	}
	return least;
}

static void *listen_for_interrupts(void *argument)
{
	struct listener *listener = argument;

	for (uint64_t before = now_ns(), longest = 0; !listener->is_over;) {
		unsigned asked = listener->asked;
		uint64_t now = now_ns();

		longest = MAX(longest, now - before);
		before = now;
		if (asked != listener->answered) {
			listener->longest_gap_ns = longest;
			longest = 0;
			listener->answered = asked;
		}
	}
	return NULL;
}

static bool ask(struct listener *listener, uint64_t deadline)
{
	for (listener->asked++; listener->answered != listener->asked;)
		if (now_ns() > deadline)
			return false;
	return true;
}

/* Any CPU but ours, even one that our own affinity leaves out: the target may be there. */
static bool start_listener(struct listener *listener, pthread_t *thread)
{
	pthread_attr_t attributes;
	cpu_set_t cpus;
	bool started;

	if (pthread_attr_init(&attributes) != 0)
		return false;
	memset(&cpus, 0xff, sizeof(cpus));
	CPU_CLR(sched_getcpu(), &cpus);
	started = !pthread_attr_setaffinity_np(&attributes, sizeof(cpus), &cpus) &&
		  !pthread_create(thread, &attributes, listen_for_interrupts, listener);
	pthread_attr_destroy(&attributes);
	return started;
}

static void measure_interrupts(char *pages, struct prices *prices)
{
	uint64_t ranges[INTERRUPT_TRIALS], gaps[INTERRUPT_TRIALS],
		deadline = now_ns() + LISTENER_PATIENCE;
	struct listener listener = { 0 };
	pthread_t thread;
	bool has_listener = start_listener(&listener, &thread), hears = has_listener;
	size_t heard = 0;

	for (size_t i = 0; i < INTERRUPT_TRIALS; i++) {
		hears = hears && ask(&listener, deadline);
		ranges[i] = time_cold(pages + i * PAGE_BYTES, 1);
		hears = hears && ask(&listener, deadline);
		if (hears)
			gaps[heard++] = listener.longest_gap_ns;
	}
	listener.is_over = true;
	if (has_listener)
		pthread_join(thread, NULL);
	prices->interrupt_is_measured = heard >= INTERRUPT_TRIALS / 8;
	prices->range = median(ranges, prices->interrupt_is_measured ? heard : INTERRUPT_TRIALS);
	prices->interrupt = prices->interrupt_is_measured ? median(gaps, heard) : prices->range;
}

/* NULL if there is no room. The pages are not yet resident. */
static char *map_pages(size_t count)
{
	char *pages = mmap(NULL, count * PAGE_BYTES, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (pages == MAP_FAILED)
		return NULL;
	madvise(pages, count * PAGE_BYTES, MADV_NOHUGEPAGE);
	/* A page that a child shares cannot be cleared. */
	madvise(pages, count * PAGE_BYTES, MADV_DONTFORK);
	return pages;
}

static void write_pages(volatile char *pages, size_t count)
{
	for (size_t i = 0; i < count; i++)
		pages[i * PAGE_BYTES] = 1;
}

/*
 * After a sleep, a hypervisor can take far longer over our idle table than over a busy target's.
 * A trial is a difference of two times, so it can also read too low, and must not then make the
 * ordinary ones look slow.
 */
static double median_of_quick(uint64_t *values, size_t count, uint64_t first_ns)
{
	uint64_t quick_ns;

	sort_u64(values, count);
	quick_ns = MAX(values[0], first_ns / 2);
	while (values[count - 1] > SLOW_TRIAL_FACTOR * quick_ns)
		count--;
	return median(values, count);
}

void prices_retry_bit(struct prices *prices, struct bit_trials *trials)
{
	uint64_t sorted[BIT_TRIALS_KEPT], warm;
	double median_ns;

	if (!trials->count)
		trials->first_ns = (uint64_t)(prices->bit * RETRIAL_PAGES);
	/* The first measurement counts as the first few trials. */
	for (; trials->count < BIT_TRIALS_KEPT / 4; trials->count++)
		trials->latest_ns[trials->count] = trials->first_ns;
	if (!trials->pages && !(trials->pages = map_pages(RETRIAL_PAGES)))
		return;
	write_pages(trials->pages, RETRIAL_PAGES);
	warm = time_touches(trials->pages, RETRIAL_PAGES);
	time_cold(trials->pages, RETRIAL_PAGES);
	trials->latest_ns[trials->count++ % BIT_TRIALS_KEPT] =
		subtract_or_zero(time_touches(trials->pages, RETRIAL_PAGES), warm);
	memcpy(sorted, trials->latest_ns, sizeof(sorted));
	median_ns = median_of_quick(sorted, MIN(trials->count, BIT_TRIALS_KEPT), trials->first_ns);
	prices->bit = MAX(median_ns / RETRIAL_PAGES, 1);
}

void bit_trials_free(struct bit_trials *trials)
{
	if (trials->pages)
		munmap(trials->pages, RETRIAL_PAGES * PAGE_BYTES);
}

int prices_measure(struct prices *prices)
{
	char *pages = map_pages(PAGES);
	uint64_t without_pages;

	if (!pages)
		return fail_errno("cannot map pages on which to measure the cost of tracing");
	without_pages = least_clear_refs();
	write_pages(pages, PAGES);
	measure_bits(pages, prices);
	measure_interrupts(pages, prices);
	prices->lock = (double)subtract_or_zero(least_clear_refs(), without_pages) / PAGES;
	munmap(pages, PAGES * PAGE_BYTES);
	/* No price is zero, whatever the clock's grain: they are divided by. */
	prices->bit = MAX(prices->bit, 1);
	prices->entry = MAX(prices->entry, 1);
	prices->lock = MAX(prices->lock, prices->entry / 8);
	return 0;
}

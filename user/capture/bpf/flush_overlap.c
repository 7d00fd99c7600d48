/*
 * When two range operations on one address space overlap in time, the kernel
 * cannot tell what the other has left unflushed, and flushes it all
 * (mm_tlb_flush_nested() in tlb_finish_mmu()). So two threads advise the vDSO
 * at once, on which MADV_COLD otherwise does nothing.
 */
#include "base/clock.h"
#include "capture/bpf/clear.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define CALL_RANGES 4
/* Each of these has several chances to overlap. */
#define CONCURRENT_CALLS 8
/* The second thread goes ahead of others on its CPU for no more calls than this. */
#define URGENT_CALLS 64
#define PATIENCE (20 * MILLISECOND)

struct overlap {
	int pidfd;
	struct iovec ranges[CALL_RANGES];
	atomic_uint calls; /* by the second thread */
	atomic_bool is_over;
};

static bool advise(const struct overlap *overlap)
{
	return syscall(SYS_process_madvise, overlap->pidfd, overlap->ranges, CALL_RANGES, MADV_COLD,
		       0) > 0;
}

static void *advise_until_over(void *argument)
{
	struct overlap *overlap = argument;

	while (!overlap->is_over && advise(overlap))
		if (++overlap->calls == URGENT_CALLS)
			sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){ 0 });
	return NULL;
}

/* On a saturated host, only a real-time thread gets a CPU while the first one still has its own. */
static bool make_urgent(pthread_attr_t *attributes)
{
	return !pthread_attr_setinheritsched(attributes, PTHREAD_EXPLICIT_SCHED) &&
	       !pthread_attr_setschedpolicy(attributes, SCHED_FIFO) &&
	       !pthread_attr_setschedparam(attributes,
					   &(struct sched_param){ .sched_priority = 1 });
}

static bool start_on_other_cpu(struct overlap *overlap, bool is_urgent, pthread_t *thread)
{
	pthread_attr_t attributes;
	cpu_set_t cpus;
	bool started;

	if (sched_getaffinity(0, sizeof(cpus), &cpus) < 0 || CPU_COUNT(&cpus) < 2 ||
	    pthread_attr_init(&attributes) != 0)
		return false;
	CPU_CLR(sched_getcpu(), &cpus);
	started = !pthread_attr_setaffinity_np(&attributes, sizeof(cpus), &cpus) &&
		  (!is_urgent || make_urgent(&attributes)) &&
		  !pthread_create(thread, &attributes, advise_until_over, overlap);
	pthread_attr_destroy(&attributes);
	return started;
}

bool flush_by_overlap(struct clearing *clearing)
{
	const struct pagetrail_space *space = clearing->target->maps.space;
	struct overlap overlap = { .pidfd = clearing->target->pidfd };
	uint64_t deadline = now_ns() + PATIENCE;
	unsigned concurrent = 0;
	pthread_t thread;

	for (const struct pagetrail_mapping *mapping = space->mappings;
	     mapping < space->mappings + space->mapping_count; mapping++)
		for (size_t i = 0; i < CALL_RANGES && !strcmp(mapping->path, "[vdso]"); i++)
			overlap.ranges[i] = (struct iovec){ (void *)mapping->start,
							    mapping->end - mapping->start };
	if (!advise(&overlap) || (!start_on_other_cpu(&overlap, true, &thread) &&
				  !start_on_other_cpu(&overlap, false, &thread)))
		return false;
	while (concurrent < CONCURRENT_CALLS && now_ns() < deadline) {
		unsigned before = overlap.calls;

		/* If the other thread made many calls during one of ours, we were not running. */
		concurrent += advise(&overlap) && overlap.calls - before - 1 < 2;
	}
	overlap.is_over = true;
	pthread_join(thread, NULL);
	clearing->slice->effort.interrupts += (uint64_t)(concurrent + overlap.calls) * CALL_RANGES;
	clearing->slice->effort.flushes++;
	clearing->needs_flush = concurrent < CONCURRENT_CALLS;
	return !clearing->needs_flush;
}

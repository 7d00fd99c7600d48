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
#define PATIENCE (20 * MILLISECOND)

struct duet {
	int pidfd;
	struct iovec ranges[CALL_RANGES];
	atomic_uint calls; /* by the second thread */
	atomic_bool is_over;
};

static bool advise(const struct duet *duet)
{
	return syscall(SYS_process_madvise, duet->pidfd, duet->ranges, CALL_RANGES, MADV_COLD, 0) >
	       0;
}

static void *accompany(void *argument)
{
	struct duet *duet = argument;

	while (!duet->is_over && advise(duet))
		duet->calls++;
	return NULL;
}

static bool start_on_other_cpu(struct duet *duet, pthread_t *thread)
{
	pthread_attr_t attributes;
	cpu_set_t cpus;
	bool started;

	if (sched_getaffinity(0, sizeof(cpus), &cpus) < 0 || CPU_COUNT(&cpus) < 2 ||
	    pthread_attr_init(&attributes) != 0)
		return false;
	CPU_CLR(sched_getcpu(), &cpus);
	started = !pthread_attr_setaffinity_np(&attributes, sizeof(cpus), &cpus) &&
		  !pthread_create(thread, &attributes, accompany, duet);
	pthread_attr_destroy(&attributes);
	return started;
}

bool flush_by_overlap(struct clearing *clearing)
{
	const struct pagetrail_space *space = clearing->target->maps.space;
	struct duet duet = { .pidfd = clearing->target->pidfd };
	uint64_t deadline = now_ns() + PATIENCE;
	unsigned concurrent = 0;
	pthread_t thread;

	for (const struct pagetrail_mapping *mapping = space->mappings;
	     mapping < space->mappings + space->mapping_count; mapping++)
		for (size_t i = 0; i < CALL_RANGES && !strcmp(mapping->path, "[vdso]"); i++)
			duet.ranges[i] = (struct iovec){ (void *)mapping->start,
							 mapping->end - mapping->start };
	if (!advise(&duet) || !start_on_other_cpu(&duet, &thread))
		return false;
	while (concurrent < CONCURRENT_CALLS && now_ns() < deadline) {
		unsigned before = duet.calls;

		/* If the other thread made many calls during one of ours, we were not running. */
		concurrent += advise(&duet) && duet.calls - before - 1 < 2;
	}
	duet.is_over = true;
	pthread_join(thread, NULL);
	clearing->slice->effort.interrupts += (uint64_t)(concurrent + duet.calls) * CALL_RANGES;
	clearing->slice->effort.flushes++;
	clearing->needs_flush = concurrent < CONCURRENT_CALLS;
	return !clearing->needs_flush;
}

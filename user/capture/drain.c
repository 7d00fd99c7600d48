#include "capture/drain.h"

#include "base/clock.h"
#include "capture/target.h"

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>

/* A CPU that runs a real-time thread may never let us on. */
#define PATIENCE (20 * MILLISECOND)
#define THREADS_READ_MAX 64

static const uint64_t rests_ns[DRAIN_REACHES] = { 20 * MILLISECOND, 10 * SECOND };

/* A visitor that is late ends in its own time, and there is only ever one. */
static atomic_bool is_visiting, is_called_back;
static cpu_set_t to_visit;

/* The page is never touched, so the advice has nothing to clear or flush. */
void drain_this_cpu(void)
{
	static _Alignas(PAGE_BYTES) char unused[PAGE_BYTES];

	madvise(unused, sizeof(unused), MADV_COLD);
}

static void *visit_cpus(void *unused)
{
	for (int cpu = 0; cpu < CPU_SETSIZE && !is_called_back; cpu++) {
		cpu_set_t one;

		if (!CPU_ISSET(cpu, &to_visit))
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		if (sched_setaffinity(0, sizeof(one), &one) == 0)
			drain_this_cpu();
	}
	is_visiting = false;
	return NULL;
}

static void list_last_cpus(const struct target *target)
{
	struct u64s threads = { 0 };

	read_threads(target->directory, &threads);
	for (size_t i = 0; i < MIN(threads.n, THREADS_READ_MAX); i++) {
		struct proc_stat stat;
		char path[32];
		int directory;

		snprintf(path, sizeof(path), "task/%" PRIu64, threads.v[i]);
		directory = openat(target->directory, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
		if (read_stat(directory, &stat) == 0)
			CPU_SET(stat.last_cpu, &to_visit);
		close_if_open(&directory);
	}
	free(threads.v);
}

/* A thread that cannot run cannot end, and would keep the process from ending too. */
static void call_back(pthread_t visitor)
{
	cpu_set_t ours;

	is_called_back = true;
	if (sched_getaffinity(0, sizeof(ours), &ours) == 0)
		pthread_setaffinity_np(visitor, sizeof(ours), &ours);
	pthread_detach(visitor);
}

bool drain_other_cpus(struct drainer *drainer, const struct target *target, enum drain_reach reach)
{
	struct timespec deadline = to_timespec(now_ns() + PATIENCE);
	pthread_t visitor;

	if (is_visiting || now_ns() < drainer->due_ns[reach])
		return false;
	CPU_ZERO(&to_visit);
	if (reach == DRAIN_LAST_CPUS)
		list_last_cpus(target);
	else
		sched_getaffinity(target->thread, sizeof(to_visit), &to_visit);
	drainer->visits += CPU_COUNT(&to_visit);
	is_visiting = true;
	is_called_back = false;
	if (pthread_create(&visitor, NULL, visit_cpus, NULL) != 0)
		is_visiting = false;
	else if (pthread_clockjoin_np(visitor, NULL, CLOCK_MONOTONIC, &deadline) != 0)
		call_back(visitor);
	drainer->due_ns[reach] = now_ns() + rests_ns[reach];
	return true;
}

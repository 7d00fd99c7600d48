/*
 * A target does random things to its memory, and logs what it touched. Every difference from the
 * trace must be one that the trace declares. SEEDS, and FIRST_SEED, ask for more runs.
 */
#include "harness.h"

#include <inttypes.h>
#include <signal.h>

#define REGION_PAGES 8192
/* Those of the parent, and then of whichever child it has. */
#define PAGES (2 * (size_t)REGION_PAGES)
#define TABLE_PAGES 512
#define BURSTS 6
#define INTERVAL_MS 100
#define MILLISECOND UINT64_C(1000000)
#define INTERVAL_NS (INTERVAL_MS * MILLISECOND)
/* The log's clock and the trace's are read a moment apart from what they time. */
#define CLOCK_SLACK (3 * MILLISECOND)
#define TAKEN_MAX 512

struct burst {
	uint64_t start_ns, end_ns;
	uint64_t touched_ns[PAGES];
	bool may_show[PAGES];
};

/* A snapshot. Its harvest ran from `start_ns` to `end_ns`. */
struct taken {
	uint64_t start_ns, end_ns;
	struct pagetrail_snapshot snapshot;
	bool has[PAGES];
};

static struct burst bursts[BURSTS];
static struct taken taken[TAKEN_MAX];
static size_t taken_count;

static void read_log(struct child *target, struct burst *burst)
{
	char line[64], *rest;

	memset(burst, 0, sizeof(*burst));
	while (!burst->end_ns) {
		long page;
		uint64_t time;

		assert_non_null(fgets(line, sizeof(line), target->out));
		page = strtol(line, &rest, 10);
		time = strtoull(rest, NULL, 10);
		if (page < 0) {
			*(page == -1 ? &burst->start_ns : &burst->end_ns) = time;
			continue;
		}
		burst->touched_ns[page] = time;
		burst->may_show[page] = true;
	}
}

static void read_snapshots(const struct child *target)
{
	uint64_t origin = info_figure("start_unix_ns");
	struct pagetrail_trace *trace = open_trace();
	const struct pagetrail_batch *batch;

	for (taken_count = 0; taken_count < TAKEN_MAX && pagetrail_next(trace, &batch) > 0;) {
		struct taken *next = &taken[taken_count++];
		bool is_spread = batch->snapshot->flags & PAGETRAIL_SPREAD;
		uint64_t time = origin + batch->time_ns;

		*next = (struct taken){ time - is_spread * batch->snapshot->interval_ns -
						CLOCK_SLACK,
					time + batch->snapshot->cost_ns + CLOCK_SLACK,
					*batch->snapshot };
		for (size_t i = 0; i < batch->count; i++) {
			uint64_t page = PAGETRAIL_PAGE(batch->pages[i]) - target->first_page;
			bool is_child = pid_of(batch, batch->pages[i]) != target->pid;

			if (page < REGION_PAGES)
				next->has[page + (is_child ? REGION_PAGES : 0)] = true;
		}
	}
	pagetrail_close(trace);
}

/* A page of a snapshot must have been touched since the harvest before it began. */
static void assert_nothing_is_invented(size_t index)
{
	uint64_t from = index ? taken[index - 1].start_ns : 0;
	uint64_t to = taken[index].end_ns + INTERVAL_NS / 2;

	for (size_t page = 0; page < PAGES; page++) {
		bool is_explained = !taken[index].has[page];

		for (const struct burst *burst = bursts; burst < bursts + BURSTS; burst++)
			is_explained |= burst->may_show[page] && burst->end_ns >= from &&
					burst->start_ns <= to;
		if (!is_explained)
			fail_msg("snapshot %zu has page %zu, which was not touched", index, page);
	}
}

/*
 * Another entry's clear can have taken its bit only if that one, of the same folio, was reported.
 */
static bool has_alias(size_t page, size_t first, size_t end)
{
	size_t other_table = (page + REGION_PAGES) % PAGES / TABLE_PAGES * TABLE_PAGES;
	bool is_declared = false, is_reported = false;

	for (const struct taken *each = taken + first; each < taken + end; each++) {
		is_declared |= !!(each->snapshot.flags & PAGETRAIL_UNSEEN_ALIASES);
		is_reported |= !!memchr(&each->has[other_table], true, TABLE_PAGES);
	}
	return is_declared && is_reported;
}

/* Returns whether some snapshot in [first, end) has the page, or says that it could lack it. */
static bool is_accounted_for(size_t page, uint64_t touched_ns, size_t first, size_t end)
{
	for (const struct taken *each = taken + first; each < taken + end; each++)
		if (each->has[page] || (each->snapshot.flags & PAGETRAIL_UNFLUSHED) ||
		    (each->snapshot.blind_ns && touched_ns >= each->start_ns &&
		     touched_ns <= each->end_ns))
			return true;
	return has_alias(page, first, end);
}

/*
 * Counts the parent's and the child's touches that it judges: none, if the next burst came first.
 */
static void assert_nothing_is_lost(const struct burst *burst, size_t judged[2])
{
	uint64_t next_ns = burst + 1 < bursts + BURSTS ? burst[1].start_ns : UINT64_MAX;
	size_t first = 0, end, lost = 0, unclearable = 0, example = 0;

	while (first < taken_count && taken[first].end_ns + INTERVAL_NS / 2 < burst->start_ns)
		first++;
	for (end = first; end < taken_count && taken[end].start_ns < burst->end_ns;)
		end++;
	if (end == taken_count || taken[end++].end_ns > next_ns)
		return;
	for (size_t i = first; i < end; i++)
		unclearable = taken[i].snapshot.unclearable > unclearable
				      ? taken[i].snapshot.unclearable
				      : unclearable;
	for (size_t page = 0; page < PAGES; page++) {
		if (!burst->touched_ns[page])
			continue;
		judged[page / REGION_PAGES]++;
		if (!is_accounted_for(page, burst->touched_ns[page], first, end)) {
			lost++;
			example = page;
		}
	}
	if (lost > unclearable)
		fail_msg("burst %td lost %zu pages, such as %zu, with %zu unclearable",
			 burst - bursts, lost, example, unclearable);
}

static void run_once(unsigned seed, const char *way)
{
	struct child *target = start_workload("shuffle pages=%d seed=%u", REGION_PAGES, seed),
		     *recorder;
	size_t judged[2] = { 0 };
	char flags[128];

	snprintf(flags, sizeof(flags), "-i %dms --clear %s %s", INTERVAL_MS, way,
		 seed % 2 ? "" : "--pause");
	printf("# seed %u: %s\n", seed, flags);
	pause_ms(200);
	recorder = start_recorder(target->pid, flags);
	for (struct burst *burst = bursts; burst < bursts + BURSTS; burst++) {
		tell(target);
		read_log(target, burst);
		pause_ms(4 * INTERVAL_MS + 17);
	}
	kill(recorder->pid, SIGINT);
	finish_well(recorder);
	read_snapshots(target);
	for (size_t i = 0; i < taken_count; i++)
		assert_nothing_is_invented(i);
	for (const struct burst *burst = bursts; burst < bursts + BURSTS; burst++)
		assert_nothing_is_lost(burst, judged);
	assert_true(judged[0] > 100 && judged[1] > 0);
	stop_children(NULL);
}

static unsigned setting_or(const char *name, unsigned otherwise)
{
	const char *text = getenv(name);

	return text ? strtoul(text, NULL, 10) : otherwise;
}

/* The ways take turns at the odd and even seeds, which differ in --pause. */
static void run_each_way(unsigned first_seed)
{
	static const char *const ways[] = { "auto", "cold", "refs" };

	first_seed += setting_or("FIRST_SEED", 0);
	for (unsigned round = 0; round < setting_or("SEEDS", 1); round++)
		for (unsigned i = 0; i < (backend_is("kmod") ? 1 : 3); i++)
			run_once(first_seed + 3 * round + i, ways[i]);
}

static void set_mglru(const char *enabled)
{
	if (!in_guest())
		skip_because("it changes the kernel's settings, so it runs only in a guest");
	finish_well(start("echo %s > /sys/kernel/mm/lru_gen/enabled", enabled));
}

static void the_trace_declares_every_difference_without_mglru(void **state)
{
	set_mglru("n");
	run_each_way(1);
}

static void the_trace_declares_every_difference_with_mglru(void **state)
{
	set_mglru("y");
	run_each_way(1000);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(the_trace_declares_every_difference_without_mglru),
		live_test(the_trace_declares_every_difference_with_mglru),
	};

	return run_live_tests(tests, argc, argv);
}

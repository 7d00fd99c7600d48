/* The report's offload figures and the exported ranges, against what the kernel does with swap. */
#include "base/clock.h"
#include "base/json.h"

#undef fail
#include "harness.h"

#include <math.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define REDIS "redis-cli -s /tmp/offload.sock"

struct prediction {
	double pages, refaults_per_minute;
};

static void need_swap(void)
{
	if (!read_figure("/proc/meminfo", "SwapTotal:"))
		skip_because("this machine has no swap");
}

/* A size from the process's page tables, in pages. */
static double pages_of(pid_t pid, const char *key)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/smaps_rollup", pid);
	return (double)read_figure(path, key) / 4;
}

static double major_faults(pid_t pid)
{
	const char *output;

	assert_int_equal(finish(start("cut -d ' ' -f 12 /proc/%d/stat", pid), &output), 0);
	return strtod(output, NULL);
}

static struct prediction predict(unsigned idle_seconds)
{
	struct child *reporter =
		start("\"$PAGETRAIL\" report \"$SCRATCH/trace\" --json 2> /dev/null");
	json_t *report = json_loadf(reporter->out, 0, NULL), *row;
	struct prediction prediction = { 0 };
	size_t i;

	finish_well(reporter);
	json_array_foreach(json_object_get(report, "offload"), i,
			   row) if (count_in(row, "idle_ns") == idle_seconds * SECOND) prediction =
		(struct prediction){ real_in(row, "pages"), real_in(row, "refaults_per_minute") };
	json_decref(report);
	assert_true(prediction.pages > 0);
	return prediction;
}

static void page_out_ranges(pid_t pid, unsigned idle_seconds)
{
	struct child *exporter = start(
		"\"$PAGETRAIL\" export \"$SCRATCH/trace\" --to ranges --idle %us 2> /dev/null",
		idle_seconds);
	int process = (int)syscall(SYS_pidfd_open, pid, 0);
	char line[128], *at;

	assert_non_null(fgets(line, sizeof(line), exporter->out));
	assert_string_equal(line, "pid,start,end\n");
	while (fgets(line, sizeof(line), exporter->out)) {
		struct iovec range;

		assert_int_equal(strtol(line, &at, 10), pid);
		range.iov_base = (void *)strtoull(at + 1, &at, 16);
		range.iov_len = strtoull(at + 1, &at, 16) - (uintptr_t)range.iov_base;
		assert_int_equal(syscall(SYS_process_madvise, process, &range, 1, MADV_PAGEOUT, 0),
				 range.iov_len);
	}
	close(process);
	finish_well(exporter);
}

static void assert_within(const char *what, double predicted, double measured, double share)
{
	printf("# %s: predicted %.0f, kernel %.0f (%+.1f%%)\n", what, predicted, measured,
	       100 * (measured / predicted - 1));
	assert_true(fabs(measured - predicted) <= share * predicted);
}

static void assert_ranges_save_what_was_predicted(pid_t pid, unsigned idle_seconds)
{
	double predicted = predict(idle_seconds).pages, before = pages_of(pid, "Rss:");

	page_out_ranges(pid, idle_seconds);
	printf("# pages resident before: %.0f\n", before);
	assert_within("pages saved", predicted, before - pages_of(pid, "Rss:"), 0.1);
}

static void a_known_cold_part_is_paged_out_and_nothing_else(void **state)
{
	struct child *target;
	double faults;

	need_swap();
	target = start_workload("loop pages=16384 hot=4096");
	finish_well(start_recorder(target->pid, "-i 500ms -d 8s"));
	faults = major_faults(target->pid);
	assert_ranges_save_what_was_predicted(target->pid, 5);
	pause_ms(1000);
	assert_in_range(pages_of(target->pid, "Swap:"), 16384 - 4096, 16384 - 4096 + 512);
	assert_in_range(major_faults(target->pid) - faults, 0, 16);
}

/* 19 requests in 20 go to 15% of the keys, which even a slow client gets round within the age. */
static void redis_with_skewed_keys_saves_what_was_predicted(void **state)
{
	struct child *server, *client;
	const char *output;

	need_swap();
	if (finish(start("command -v redis-server redis-cli"), &output))
		skip_because("redis is not installed");
	server = start(
		"exec redis-server --port 0 --unixsocket /tmp/offload.sock --save '' > /dev/null");
	finish_well(
		start("for i in $(seq 600); do " REDIS " ping && exit; sleep 0.1; done; false"));
	finish_well(start(REDIS
			  " -r 200 eval \"local value = string.rep('x', 4000) for i = 1, 100 do "
			  "redis.call('set', redis.call('incr', 'n'), value) end\" 0 > /dev/null"));
	client = start("exec " REDIS
		       " -r -1 -i 0.01 eval \"math.randomseed(redis.call('incr', 'n')) "
		       "for i = 1, 100 do redis.call('getrange', "
		       "math.random(i %% 20 == 0 and 20000 or 3000), 0, 3999) end\" 0 > /dev/null");
	finish_well(start_recorder(server->pid, "-i 500ms -d 12s"));
	kill(client->pid, SIGTERM);
	finish(client, &output);
	assert_ranges_save_what_was_predicted(server->pid, 5);
	assert_true(pages_of(server->pid, "Rss:") > 2000);
}

/* The twins run together, so a slow host delays both alike. The traced one keeps its pages. */
static void refaults_at_a_fixed_age_are_as_predicted(void **state)
{
	struct child *traced, *twin, *recorder;
	double faults;
	uint64_t start_ns, minute_ns = 60 * SECOND;

	need_swap();
	twin = start_workload("ageing pages=4096 rate=600 idle_ms=2000");
	traced = start_workload("ageing pages=4096 rate=600");
	for (int tries = 0; tries < 600 && pages_of(twin->pid, "Swap:") < 2048; tries++)
		pause_ms(100);
	recorder = start_recorder(traced->pid, "-i 250ms -d 20s");
	pause_ms(2000);
	faults = major_faults(twin->pid);
	start_ns = now_ns();
	finish_well(recorder);
	faults = (major_faults(twin->pid) - faults) * (double)minute_ns /
		 (double)(now_ns() - start_ns);
	assert_within("refaults a minute", predict(2).refaults_per_minute, faults, 0.25);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(a_known_cold_part_is_paged_out_and_nothing_else),
		live_test(redis_with_skewed_keys_saves_what_was_predicted),
		live_test(refaults_at_a_fixed_age_are_as_predicted),
	};

	if (argc > 1)
		cmocka_set_test_filter(argv[1]);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

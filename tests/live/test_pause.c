/* --pause must never leave a target stopped, nor the recorder unable to end. */
#include "harness.h"

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#define ROLES 5
#define ROUNDS 1000
/* In steps of 10 ms. Nothing here is timed: this only ends a test that would hang. */
#define PATIENCE 6000

#define wait_for(condition)                                     \
	for (int waited = 0; !(condition); waited++) {          \
		if (waited == PATIENCE)                         \
			fail_msg("it never came: " #condition); \
		pause_ms(10);                                   \
	}

static struct child *start_awkward(const char *settings)
{
	finish_well(start("rm -f \"$SCRATCH/counter\""));
	return start_workload(
		"awkward pages=1 counter=\"$SCRATCH/counter\" path=\"$SCRATCH/fuse\" %s", settings);
}

static uint64_t rounds_of(size_t role)
{
	uint64_t rounds = 0;
	char path[512];
	int fd;

	snprintf(path, sizeof(path), "%s/counter", getenv("SCRATCH"));
	fd = open(path, O_RDONLY);
	if (pread(fd, &rounds, sizeof(rounds), (off_t)(role * sizeof(rounds))) < 0)
		rounds = 0;
	close(fd);
	return rounds;
}

static char state_of(pid_t pid)
{
	char path[64], text[512] = "";
	const char *name_end;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	file = fopen(path, "re");
	assert_non_null(file);
	assert_non_null(fgets(text, sizeof(text), file));
	fclose(file);
	name_end = strrchr(text, ')');
	return name_end ? name_end[2] : 0;
}

/* The recordings end by -d and by a signal in turn, and every role must be running after each. */
static void survive_rounds(const char *settings, size_t first_role, size_t end_role)
{
	struct child *target = start_awkward(settings);
	uint64_t rounds = 0, held = 0;

	for (int turn = 0; rounds < ROUNDS; turn++) {
		struct child *recorder = start_recorder(
			target->pid, turn % 2 ? "-i 2ms --pause" : "-i 2ms --pause -d 4s");
		const struct seen *seen;

		if (turn % 2) {
			pause_ms(4000);
			kill(recorder->pid, SIGTERM);
		}
		wait_for(state_of(recorder->pid) == 'Z');
		finish_well(recorder);
		for (size_t role = first_role; role < end_role; role++) {
			uint64_t before = rounds_of(role);

			wait_for(rounds_of(role) > before);
		}
		seen = read_trace(0, (struct pattern){ 1, 1, 1, 1 });
		assert_true(seen->snapshots > 0);
		assert_in_range(seen->paused + seen->pause_failed, seen->snapshots - 1,
				seen->snapshots);
		rounds += seen->paused + seen->pause_failed;
		held += seen->paused;
	}
	printf("# %zu of %zu pauses held\n", (size_t)held, (size_t)rounds);
	assert_true(held > 0);
}

static void a_thousand_pauses_survive_execs_forks_exits_and_unstoppable_waits(void **state)
{
	survive_rounds("roles=xftd", 0, ROLES - 1);
}

static void a_thousand_pauses_survive_a_fuse_server(void **state)
{
	survive_rounds("roles=u", ROLES - 1, ROLES);
}

static void code_from_fuse_has_its_build_id(void **state)
{
	struct child *target = start_awkward("roles=u ms=600000");
	const char *output;

	wait_for(rounds_of(ROLES - 1));
	pause_ms(500);
	finish_well(start_recorder(target->pid, "-i 100ms -d 300ms"));
	finish(start("\"$PAGETRAIL\" info \"$SCRATCH/trace\" --mappings | "
		     "grep -cE 'fuse/file +[0-9a-f]{16}'"),
	       &output);
	assert_string_equal(output, "1\n");
}

/* Returns whether it caught the recorder with the target stopped, and then leaves it so. */
static bool stop_recorder_in_a_pause(pid_t recorder, pid_t target)
{
	kill(recorder, SIGSTOP);
	pause_ms(30);
	if (state_of(target) == 't')
		return true;
	kill(recorder, SIGCONT);
	return false;
}

static void the_deadline_frees_the_target_of_a_stopped_recorder(void **state)
{
	struct child *target = start_workload("loop pages=65536");
	struct child *recorder = start_recorder(target->pid, "-i 100us --pause");
	const struct seen *seen;

	wait_for(stop_recorder_in_a_pause(recorder->pid, target->pid));
	wait_for(state_of(target->pid) == 'R');
	assert_int_equal(state_of(recorder->pid), 'T');
	kill(recorder->pid, SIGCONT);
	wait_for(state_of(target->pid) == 't');
	kill(recorder->pid, SIGTERM);
	finish_well(recorder);
	seen = read_trace(0, (struct pattern){ 1, 1, 1, 1 });
	assert_true(seen->pause_failed > 0);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		live_test(a_thousand_pauses_survive_execs_forks_exits_and_unstoppable_waits),
		live_test(a_thousand_pauses_survive_a_fuse_server),
		live_test(code_from_fuse_has_its_build_id),
		live_test(the_deadline_frees_the_target_of_a_stopped_recorder),
	};

	return run_live_tests(tests, argc, argv);
}

#include "capture/target.h"

#include "base/clock.h"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

/* mprotect and mremap show in no counter, so mappings are reread at least this often. */
#define MAPS_AGE_MAX SECOND
/* Between the slices of a round, reading them takes at most one part in this many of the time. */
#define MAPS_REST 2000
/* CPU time comes in clock ticks, so rates need at least this long. */
#define ACTIVITY_PERIOD (200 * MILLISECOND)

int target_fail_busy(const struct target *target)
{
	return fail(EBUSY,
		    "process %d is already being recorded, and two recorders would steal each "
		    "other's accessed bits; stop the other first",
		    target->pid);
}

int target_fail(const struct target *target, int error, const char *what)
{
	if (error == -ESRCH || error == -ENOENT)
		return -ESRCH;
	if (error == -EACCES || error == -EPERM)
		return fail(EPERM, "no permission to trace process %d; run pagetrail with sudo",
			    target->pid);
	return fail(-error, "cannot %s of process %d: %s", what, target->pid, strerror(-error));
}

static int new_target(pid_t pid, struct target **target)
{
	*target = malloc(sizeof(**target));
	if (!*target)
		return fail_memory();
	**target = (struct target){ .pid = pid,
				    .pidfd = (int)syscall(SYS_pidfd_open, pid, 0),
				    .directory = -1,
				    .lock = -1,
				    .thread_directory = -1,
				    .pagemap = -1,
				    .handle = -1 };
	return 0;
}

/*
 * A lock on a file in /proc/PID needs no shared directory, and vanishes with us.
 * Other users cannot open this one, and it opens even if the main thread is gone.
 */
static int claim(struct target *target)
{
	target->lock = openat(target->directory, "personality", O_RDONLY | O_CLOEXEC);
	if (target->lock < 0)
		return target_fail(target, negative(errno), "lock the state");
	return flock(target->lock, LOCK_EX | LOCK_NB) < 0 ? target_fail_busy(target) : 0;
}

static int inspect(struct target *target)
{
	pid_t pid = target->pid, leader;
	int error = target->directory = open_proc(pid);

	if (error >= 0)
		error = read_stat(target->directory, &target->stat);
	if (error < 0)
		return target_fail(target, error, "read the state");
	target->start_time = target->stat.start_time;
	leader = (pid_t)read_status(target->directory, "Tgid:", 10);
	if (target->stat.is_kernel_thread)
		return fail(EINVAL,
			    "process %d (%s) is a kernel thread, which has no pages of its own; "
			    "choose a user process",
			    pid, target->stat.name);
	if (leader && leader != pid)
		return fail(EINVAL,
			    "%d is a thread of process %d; use -p %d, which covers all its threads",
			    pid, leader, leader);
	if (pid == getpid())
		return fail(EINVAL, "process %d is this pagetrail itself; choose another", pid);
	if (target_has_exited(target))
		return -ESRCH;
	return claim(target);
}

int target_open(pid_t pid, struct target **target)
{
	int error;

	TRY(new_target(pid, target));
	if ((*target)->pidfd < 0 && (errno == EMFILE || errno == ENOSYS || errno == EPERM))
		error = fail_errno("cannot open process %d", pid);
	else
		error = inspect(*target);
	if (error == -ESRCH)
		set_error("there is no such process: %d has exited or never ran; check the PID "
			  "with ps",
			  pid);
	if (error < 0)
		target_close(*target);
	return error;
}

int target_open_self(struct target **target)
{
	int error;

	TRY(new_target(getpid(), target));
	error = (*target)->directory = open_proc(getpid());
	if (error >= 0)
		return 0;
	target_close(*target);
	return fail(-error, "cannot read this process's own state: %s", strerror(-error));
}

int target_ignore(pid_t pid, struct target **target)
{
	TRY(new_target(pid, target));
	(*target)->is_ignored = true;
	return 0;
}

void target_close(struct target *target)
{
	target_detach(target);
	close_if_open(&target->pidfd);
	close_if_open(&target->directory);
	close_if_open(&target->lock);
	close_if_open(&target->thread_directory);
	free(target->tables.v);
	free(target->probe.pages.v);
	free(target->probe.touched.v);
	free(target->plan.v);
	free(target->next_plan.v);
	free(target->to_peek.v);
	free(target);
}

bool target_has_exited(const struct target *target)
{
	struct pollfd exit = { .fd = target->pidfd, .events = POLLIN };

	return target->pidfd < 0 || poll(&exit, 1, 0) > 0;
}

static bool has_image(const struct proc_stat *stat)
{
	return stat->code && stat->virtual_size;
}

static bool try_thread(struct target *target, pid_t thread)
{
	close_if_open(&target->thread_directory);
	target->thread = thread;
	target->thread_directory = thread == target->pid
					   ? fcntl(target->directory, F_DUPFD_CLOEXEC, 0)
					   : open_proc(thread);
	return read_stat(target->thread_directory, &target->stat) == 0 && has_image(&target->stat);
}

static bool find_live_thread(struct target *target)
{
	struct u64s threads = { 0 };
	bool found = try_thread(target, target->pid);

	if (!found && target->stat.threads > 1 && read_threads(target->directory, &threads) == 0)
		for (size_t i = 0; !found && i < threads.n; i++)
			found = try_thread(target, (pid_t)threads.v[i]) &&
				read_status(target->thread_directory, "Tgid:", 10) ==
					(uint64_t)target->pid;
	free(threads.v);
	return found;
}

/*
 * The backend notices most execs, as its address space dies. One that another
 * process keeps alive, as after vfork, shows only by the image moving.
 */
bool target_update(struct target *target)
{
	bool alive = (read_stat(target->thread_directory, &target->stat) == 0 &&
		      has_image(&target->stat)) ||
		     find_live_thread(target);

	if (target->backend &&
	    (!alive || target->stat.code != target->code || target->stat.stack != target->stack))
		target_detach(target);
	return alive;
}

bool target_is_related(const struct target *a, const struct target *b)
{
	return a->code == b->code && a->stack == b->stack;
}

bool target_shares_memory(const struct target *a, const struct target *b)
{
	return a->stat.stack == b->stat.stack &&
	       syscall(SYS_kcmp, a->thread, b->thread, KCMP_VM, 0, 0) == 0;
}

int target_attach(struct target *target, struct backend *backend, struct observation *observation)
{
	int error;

	target->backend = backend;
	target->observation = observation;
	target->activity = (struct activity){ .busy_cpus = 1,
					      .since_ns = now_ns(),
					      .cpu_ns = target->stat.cpu_ns,
					      .faults = target->stat.faults,
					      .counted_cpu_ns = target->stat.cpu_ns };
	target->code = target->stat.code;
	target->stack = target->stat.stack;
	target->pagemap = openat(target->thread_directory, "pagemap", O_RDONLY | O_CLOEXEC);
	error = target->pagemap < 0 ? target_fail(target, negative(errno), "open the page map")
				    : backend->type->attach(backend, target);
	/* A backend may go by number, which is safe only if the process outlived the call. */
	if (!error && target_has_exited(target))
		error = -ESRCH;
	if (error < 0)
		target_detach(target);
	return error;
}

void target_detach(struct target *target)
{
	if (target->session)
		target->backend->type->detach(target);
	if (target->observation)
		target->observation->has_ended = true;
	target->session = NULL;
	target->observation = NULL;
	target->probe.pages.n = target->probe.touched.n = target->to_peek.n = 0;
	target->plan.n = target->next_plan.n = target->look_due_ns = 0;
	watched_free(&target->sample);
	target->backend = NULL;
	target->knows_shares = false;
	target->footprint = (struct footprint){ 0 };
	close_if_open(&target->pagemap);
	close_if_open(&target->handle);
	maps_free(&target->maps);
}

static int refresh_maps(struct target *target, bool is_urgent)
{
	const struct proc_stat *stat = &target->stat;
	struct pagetrail_space identity = { .id = target->observation->space_id,
					    .pid = target->pid,
					    .parent_pid = stat->parent,
					    .name = stat->name };
	bool had_kvm = target->maps.has_kvm;
	uint64_t now = now_ns();
	int error;

	if (target->maps.space && !target->maps.has_unopened &&
	    stat->virtual_size == target->maps_size && now - target->maps_ns < MAPS_AGE_MAX &&
	    (stat->faults == target->maps_faults ||
	     (!is_urgent && now - target->maps_ns < MAPS_REST * target->maps_cost_ns)))
		return 0;
	target->maps_faults = stat->faults;
	target->maps_size = stat->virtual_size;
	target->maps_ns = now;
	error = maps_refresh(&target->maps, target->thread_directory, target->is_stopped,
			     &identity);
	target->maps_cost_ns = now_ns() - now;
	if (error < 0)
		return target_fail(target, error, "read the mappings");
	if (target->maps.has_kvm && !had_kvm)
		notice("process %d runs a KVM guest, whose accesses set no bits here, so its "
		       "memory will look idle; record inside the guest",
		       target->pid);
	return 0;
}

static void update_activity(struct target *target)
{
	struct activity *activity = &target->activity;
	uint64_t now = now_ns();
	double elapsed = (double)(now - activity->since_ns);

	if (elapsed < ACTIVITY_PERIOD)
		return;
	activity->busy_cpus =
		(double)subtract_or_zero(target->stat.cpu_ns, activity->cpu_ns) / elapsed;
	activity->faults_per_ns =
		(double)subtract_or_zero(target->stat.faults, activity->faults) / elapsed;
	activity->since_ns = now;
	activity->cpu_ns = target->stat.cpu_ns;
	activity->faults = target->stat.faults;
}

int target_refresh(struct target *target, bool is_urgent)
{
	if (!target_update(target) || !target->backend)
		return -ESRCH;
	update_activity(target);
	return refresh_maps(target, is_urgent);
}

int target_sample(struct target *target, struct sample_rule rule, bool is_urgent,
		  struct watched *watched)
{
	if (rule.one_in == 1)
		return 0;
	if (is_urgent || watched->space != target->maps.space) {
		target->tables.n = 0;
		TRY(target->backend->type->survey(target->backend, target, &target->tables));
	}
	return watched_update(watched, rule, target->maps.space, &target->tables);
}

struct scope target_scope(const struct target *target)
{
	return (struct scope){ 0, PAGES_END, target->sample.space ? &target->sample.pages : NULL };
}

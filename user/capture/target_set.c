#include "capture/target_set.h"

#include "base/clock.h"
#include "base/sort.h"
#include "capture/cgroups.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <unistd.h>

/* A new PID is given out a little before its process is listed anywhere. */
#define ROUNDS_AFTER_FORK 3

static struct target *find(const struct target_set *set, pid_t pid)
{
	vec_for_each(target, &set->targets)
		if ((*target)->pid == pid)
			return *target;
	return NULL;
}

/*
 * There is room for it in the list. A helper process may keep its descriptor open, hence one shot.
 */
static int add_target(struct target_set *set, struct target *target)
{
	struct epoll_event event = { EPOLLIN | EPOLLONESHOT, { .u64 = set->exits_id } };

	set->targets.v[set->targets.n++] = target;
	if (target->pidfd >= 0 &&
	    epoll_ctl(set->exits_fd, EPOLL_CTL_ADD, target->pidfd, &event) < 0)
		return fail(ENOMEM, "cannot watch process %d for its exit: %s", target->pid,
			    strerror(errno));
	return 0;
}

int target_set_add(struct target_set *set, pid_t pid, bool needs_baseline)
{
	struct target *target;

	if (find(set, pid))
		return 0;
	TRY(vec_reserve(&set->targets, set->targets.n + 1));
	TRY(target_open(pid, &target));
	target->needs_baseline = needs_baseline;
	target->started_in_recording = !needs_baseline;
	return add_target(set, target);
}

/* `cause` is what kept it from being added. */
static int ignore(struct target_set *set, pid_t pid, int cause)
{
	struct target *target;

	TRY(vec_reserve(&set->targets, set->targets.n + 1));
	TRY(target_ignore(pid, &target));
	target->is_left_out = cause != -EINVAL;
	target->is_busy = cause == -EBUSY;
	return add_target(set, target);
}

/*
 * A process that was found rather than named does not end the recording, unless it has not begun.
 */
static int add_found(struct target_set *set, pid_t pid, bool from_cgroup)
{
	struct target *target;
	int error;

	if (pid == getpid() || pid == set->helper || find(set, pid))
		return 0;
	error = target_set_add(set, pid, false);
	if (error == -ESRCH)
		return 0;
	if (error == -ENOMEM || (!set->begun && (error == -EBUSY || error == -EPERM)))
		return error;
	if (error == -EBUSY)
		notice("leaving out process %d for as long as another recording has it", pid);
	else if (error < 0 && error != -EINVAL)
		notice("leaving out a process: %s", last_error());
	if (error < 0)
		TRY(ignore(set, pid, error));
	target = set->targets.v[set->targets.n - 1];
	target->from_cgroup = from_cgroup;
	target->needs_baseline =
		!set->adopts_orphans && (!set->begun || target->stat.start_time < set->begun);
	target->started_in_recording = !target->needs_baseline;
	return 0;
}

/* It may have moved here from another of our cgroups, or have been watched by top for a moment. */
static int retry_busy(struct target_set *set)
{
	for (size_t i = set->targets.n; i--;) {
		struct target *stand_in = set->targets.v[i], *target;

		if (!stand_in->is_busy || target_has_exited(stand_in) ||
		    target_open(stand_in->pid, &target) < 0)
			continue;
		target->from_cgroup = stand_in->from_cgroup;
		target->needs_baseline = true;
		target_close(stand_in);
		set->targets.v[i] = set->targets.v[--set->targets.n];
		TRY(add_target(set, target));
	}
	return 0;
}

static int add_children(struct target_set *set, int directory)
{
	struct u64s threads = { 0 }, children = { 0 };
	int error = 0;

	read_threads(directory, &threads);
	vec_for_each(thread, &threads) {
		char path[48];

		snprintf(path, sizeof(path), "task/%" PRIu64 "/children", *thread);
		read_pids(directory, path, &children);
	}
	for (size_t i = 0; !error && i < children.n; i++)
		error = add_found(set, (pid_t)children.v[i], false);
	free(threads.v);
	free(children.v);
	return error;
}

/* Listing children costs a read for every thread, so it waits until something has forked. */
static bool may_have_forked(struct target_set *set)
{
	struct u64s last = { 0 };

	if (read_pids(AT_FDCWD, "/proc/sys/kernel/ns_last_pid", &last) < 0 || !last.n ||
	    last.v[0] != set->last_pid)
		set->quiet_rounds = 0;
	set->last_pid = last.n ? last.v[0] : 0;
	free(last.v);
	return set->quiet_rounds < ROUNDS_AFTER_FORK && ++set->quiet_rounds;
}

static int add_descendants(struct target_set *set)
{
	if (set->adopts_orphans) {
		int self = open_proc(getpid()), error = add_children(set, self);

		close_if_open(&self);
		TRY(error);
	}
	for (size_t i = 0; i < set->targets.n; i++)
		if (!set->targets.v[i]->is_ignored && !set->targets.v[i]->from_cgroup)
			TRY(add_children(set, set->targets.v[i]->directory));
	return 0;
}

static void drop_if(struct target_set *set,
		    bool (*is_gone)(const struct target *target, const void *context),
		    const void *context)
{
	size_t kept = 0;

	vec_for_each(target, &set->targets) {
		if (is_gone(*target, context))
			target_close(*target);
		else
			set->targets.v[kept++] = *target;
	}
	set->targets.n = kept;
}

static bool has_left(const struct target *target, const void *context)
{
	const struct u64s *members = context;
	size_t at = lower_bound_u64(members->v, members->n, target->pid);

	return target->from_cgroup && (at == members->n || members->v[at] != (uint64_t)target->pid);
}

static int follow_cgroup(struct target_set *set)
{
	struct u64s members = { 0 };
	int error;

	error = cgroup_list_members(set->cgroup, &members);
	if (!error)
		error = sort_u64(members.v, members.n);
	if (!error)
		drop_if(set, has_left, &members);
	for (size_t i = 0; !error && i < members.n; i++)
		error = add_found(set, (pid_t)members.v[i], true);
	free(members.v);
	return error;
}

int target_set_discover(struct target_set *set)
{
	if (set->cgroup)
		TRY(follow_cgroup(set));
	TRY(retry_busy(set));
	if (set->follows_children && !set->has_neighbours && may_have_forked(set))
		TRY(add_descendants(set));
	if (!set->begun)
		set->begun = clock_ns(CLOCK_BOOTTIME) / (SECOND / sysconf(_SC_CLK_TCK));
	return 0;
}

static bool has_exited(const struct target *target, const void *unused)
{
	return target_has_exited(target);
}

void target_set_drop_exited(struct target_set *set)
{
	drop_if(set, has_exited, NULL);
}

/* Ids wrap around, and then pass over those in use. */
static uint32_t free_space_id(const struct target_set *set)
{
	for (uint32_t id = set->next_space % SPACE_IDS;; id = (id + 1) % SPACE_IDS) {
		bool used = false;

		vec_for_each(observation, &set->observations)
			used |= (*observation)->space_id == id;
		if (!used)
			return id;
	}
}

static int attach(struct target_set *set, struct target *target)
{
	struct observation *observation;
	int error;

	if (!target_update(target))
		return -ESRCH;
	vec_for_each(other, &set->targets)
		if ((*other)->backend && target_shares_memory(target, *other))
			return -ESRCH;
	TRY(vec_reserve(&set->observations, set->observations.n + 1));
	observation = calloc(1, sizeof(*observation));
	if (!observation)
		return fail_memory();
	observation->space_id = free_space_id(set);
	observation->bits_per_sampled = 1;
	observation->cursor = set->is_mid_round && !target->is_in_round ? PAGES_END : 0;
	error = target_attach(target, set->backend, observation);
	if (error < 0) {
		observation_free(observation);
		return error;
	}
	set->observations.v[set->observations.n++] = observation;
	set->next_space = observation->space_id + 1;
	return 0;
}

int target_set_mark_stale(struct target_set *set, struct target *target)
{
	reading_clear(&set->reading);
	if (!target->needs_baseline)
		return 0;
	TRY(target->backend->type->look(target->backend, target, target_scope(target),
					&set->reading));
	target->needs_baseline = false;
	return observation_mark_stale(target->observation, &target->maps, &set->reading);
}

static int visit_once(struct target_set *set, struct target *target, bool is_urgent,
		      int (*visit)(void *context, struct target *target), void *context)
{
	if (!target->backend)
		TRY(attach(set, target));
	TRY(target_refresh(target, is_urgent));
	TRY(target_sample(target, set->rule, is_urgent, &target->sample));
	if (!set->is_starting)
		TRY(target_set_mark_stale(set, target));
	return visit ? visit(context, target) : 0;
}

/* An exec can show itself only by failing the first attempt. */
int target_set_visit(struct target_set *set, struct target *target, bool is_urgent,
		     int (*visit)(void *context, struct target *target), void *context)
{
	int error = target->is_ignored ? 0 : -ESRCH;

	for (int attempt = 0; attempt < 2 && error == -ESRCH; attempt++) {
		bool was_attached = target->backend;

		error = visit_once(set, target, is_urgent, visit, context);
		if (error < 0)
			target_detach(target);
		if (!was_attached)
			break;
		/* All that a new image touches, it touches during the recording. */
		target->needs_baseline &= error != -ESRCH;
	}
	if (error >= 0 || error == -ESRCH)
		return 0;
	if (error == -ENOMEM || set->is_starting || (set->targets.n == 1 && !set->cgroup))
		return error;
	notice("leaving out a process: %s", last_error());
	target->is_ignored = target->is_left_out = true;
	return 0;
}

int target_set_refresh(struct target_set *set, bool is_urgent)
{
	vec_for_each(target, &set->targets)
		TRY(target_set_visit(set, *target, is_urgent, NULL, NULL));
	return 0;
}

int target_set_thin(struct target_set *set, uint64_t one_in)
{
	uint64_t factor = one_in / set->rule.one_in;

	set->rule.one_in = one_in;
	vec_for_each(target, &set->targets) {
		(*target)->to_peek.n = 0;
		TRY(target_set_visit(set, *target, true, NULL, NULL));
	}
	vec_for_each(observation, &set->observations) {
		const struct pageset *pages = NULL;

		vec_for_each(target, &set->targets)
			if ((*target)->observation == *observation &&
			    (*target)->maps.space == (*observation)->latest)
				pages = &(*target)->sample.pages;
		TRY(observation_thin(*observation, set->rule, factor, pages));
	}
	return 0;
}

bool target_set_leaves_out(const struct target_set *set)
{
	vec_for_each(target, &set->targets)
		if ((*target)->is_left_out)
			return true;
	return false;
}

bool target_set_is_live(const struct target_set *set)
{
	vec_for_each(target, &set->targets)
		if (!(*target)->is_ignored)
			return true;
	return set->cgroup;
}

void target_set_free(struct target_set *set)
{
	vec_for_each(target, &set->targets)
		target_close(*target);
	vec_for_each(observation, &set->observations)
		observation_free(*observation);
	free(set->targets.v);
	free(set->observations.v);
	reading_free(&set->reading);
}

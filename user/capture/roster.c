#include "capture/roster.h"

#include "base/clock.h"
#include "base/sort.h"
#include "capture/cgroups.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <unistd.h>

/* A new PID is given out a little before its process is listed anywhere. */
#define ROUNDS_AFTER_FORK 3

static struct target *find(const struct roster *roster, pid_t pid)
{
	vec_for_each(target, &roster->targets)
		if ((*target)->pid == pid)
			return *target;
	return NULL;
}

/* There is room for it in the list. A helper process may keep its descriptor open, hence one shot.
 */
static int add_target(struct roster *roster, struct target *target)
{
	struct epoll_event event = { EPOLLIN | EPOLLONESHOT, { .u64 = roster->exits_id } };

	roster->targets.v[roster->targets.n++] = target;
	if (target->pidfd >= 0 &&
	    epoll_ctl(roster->exits_fd, EPOLL_CTL_ADD, target->pidfd, &event) < 0)
		return fail(ENOMEM, "cannot watch process %d for its exit: %s", target->pid,
			    strerror(errno));
	return 0;
}

int roster_add(struct roster *roster, pid_t pid, bool needs_baseline)
{
	struct target *target;

	if (find(roster, pid))
		return 0;
	TRY(vec_reserve(&roster->targets, roster->targets.n + 1));
	TRY(target_open(pid, &target));
	target->needs_baseline = needs_baseline;
	target->started_in_recording = !needs_baseline;
	return add_target(roster, target);
}

static int ignore(struct roster *roster, pid_t pid)
{
	struct target *target;

	TRY(vec_reserve(&roster->targets, roster->targets.n + 1));
	TRY(target_ignore(pid, &target));
	return add_target(roster, target);
}

/* A process that was found rather than named does not end the recording, unless it has not begun.
 */
static int add_found(struct roster *roster, pid_t pid, bool from_cgroup)
{
	struct target *target;
	int error;

	if (pid == getpid() || pid == roster->helper || find(roster, pid))
		return 0;
	error = roster_add(roster, pid, false);
	if (error == -ESRCH)
		return 0;
	if (error == -ENOMEM || (!roster->begun && (error == -EBUSY || error == -EPERM)))
		return error;
	if (error < 0 && error != -EINVAL)
		notice("leaving out a process: %s", last_error());
	if (error < 0)
		TRY(ignore(roster, pid));
	target = roster->targets.v[roster->targets.n - 1];
	target->from_cgroup = from_cgroup;
	target->needs_baseline = !roster->adopts_orphans &&
				 (!roster->begun || target->stat.start_time < roster->begun);
	target->started_in_recording = !target->needs_baseline;
	return 0;
}

static int add_children(struct roster *roster, int directory)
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
		error = add_found(roster, (pid_t)children.v[i], false);
	free(threads.v);
	free(children.v);
	return error;
}

/* Listing children costs a read for every thread, so it waits until something has forked. */
static bool may_have_forked(struct roster *roster)
{
	struct u64s last = { 0 };

	if (read_pids(AT_FDCWD, "/proc/sys/kernel/ns_last_pid", &last) < 0 || !last.n ||
	    last.v[0] != roster->last_pid)
		roster->quiet_rounds = 0;
	roster->last_pid = last.n ? last.v[0] : 0;
	free(last.v);
	return roster->quiet_rounds < ROUNDS_AFTER_FORK && ++roster->quiet_rounds;
}

static int add_descendants(struct roster *roster)
{
	if (roster->adopts_orphans) {
		int self = open_proc(getpid()), error = add_children(roster, self);

		close_if_open(&self);
		TRY(error);
	}
	for (size_t i = 0; i < roster->targets.n; i++)
		if (!roster->targets.v[i]->is_ignored && !roster->targets.v[i]->from_cgroup)
			TRY(add_children(roster, roster->targets.v[i]->directory));
	return 0;
}

static void drop_if(struct roster *roster,
		    bool (*is_gone)(const struct target *target, const void *context),
		    const void *context)
{
	size_t kept = 0;

	vec_for_each(target, &roster->targets) {
		if (is_gone(*target, context))
			target_close(*target);
		else
			roster->targets.v[kept++] = *target;
	}
	roster->targets.n = kept;
}

static bool has_left(const struct target *target, const void *context)
{
	const struct u64s *members = context;
	size_t at = lower_bound_u64(members->v, members->n, target->pid);

	return target->from_cgroup && (at == members->n || members->v[at] != (uint64_t)target->pid);
}

static int follow_cgroup(struct roster *roster)
{
	struct u64s members = { 0 };
	int error;

	error = cgroup_list_members(roster->cgroup, &members);
	if (!error)
		error = sort_u64(members.v, members.n);
	if (!error)
		drop_if(roster, has_left, &members);
	for (size_t i = 0; !error && i < members.n; i++)
		error = add_found(roster, (pid_t)members.v[i], true);
	free(members.v);
	return error;
}

int roster_discover(struct roster *roster)
{
	if (roster->cgroup)
		TRY(follow_cgroup(roster));
	if (roster->follows_children && !roster->has_neighbours && may_have_forked(roster))
		TRY(add_descendants(roster));
	if (!roster->begun)
		roster->begun = clock_ns(CLOCK_BOOTTIME) / (SECOND / sysconf(_SC_CLK_TCK));
	return 0;
}

static bool has_exited(const struct target *target, const void *unused)
{
	return target_has_exited(target);
}

void roster_drop_exited(struct roster *roster)
{
	drop_if(roster, has_exited, NULL);
}

/* Ids wrap around, and then pass over those in use. */
static uint32_t free_space_id(const struct roster *roster)
{
	for (uint32_t id = roster->next_space % SPACE_IDS;; id = (id + 1) % SPACE_IDS) {
		bool used = false;

		vec_for_each(observation, &roster->observations)
			used |= (*observation)->space_id == id;
		if (!used)
			return id;
	}
}

static int attach(struct roster *roster, struct target *target)
{
	struct observation *observation;
	int error;

	if (!target_update(target))
		return -ESRCH;
	vec_for_each(other, &roster->targets)
		if ((*other)->backend && target_shares_memory(target, *other))
			return -ESRCH;
	TRY(vec_reserve(&roster->observations, roster->observations.n + 1));
	observation = calloc(1, sizeof(*observation));
	if (!observation)
		return fail_memory();
	observation->space_id = free_space_id(roster);
	observation->bits_per_sampled = 1;
	observation->cursor = roster->is_mid_round && !target->is_in_round ? PAGES_END : 0;
	error = target_attach(target, roster->backend, observation);
	if (error < 0) {
		observation_free(observation);
		return error;
	}
	roster->observations.v[roster->observations.n++] = observation;
	roster->next_space = observation->space_id + 1;
	return 0;
}

int roster_mark_stale(struct roster *roster, struct target *target)
{
	reading_clear(&roster->reading);
	if (!target->needs_baseline)
		return 0;
	TRY(target->backend->type->look(target->backend, target, target_scope(target),
					&roster->reading));
	target->needs_baseline = false;
	return observation_mark_stale(target->observation, &target->maps, &roster->reading);
}

static int visit_once(struct roster *roster, struct target *target, bool is_urgent,
		      int (*visit)(void *context, struct target *target), void *context)
{
	if (!target->backend)
		TRY(attach(roster, target));
	TRY(target_refresh(target, is_urgent));
	TRY(target_sample(target, roster->rule, is_urgent, &target->sample));
	if (!roster->is_starting)
		TRY(roster_mark_stale(roster, target));
	return visit ? visit(context, target) : 0;
}

/* An exec can show itself only by failing the first attempt. */
int roster_visit(struct roster *roster, struct target *target, bool is_urgent,
		 int (*visit)(void *context, struct target *target), void *context)
{
	int error = target->is_ignored ? 0 : -ESRCH;

	for (int attempt = 0; attempt < 2 && error == -ESRCH; attempt++) {
		bool was_attached = target->backend;

		error = visit_once(roster, target, is_urgent, visit, context);
		if (error < 0)
			target_detach(target);
		if (!was_attached)
			break;
		/* All that a new image touches, it touches during the recording. */
		target->needs_baseline &= error != -ESRCH;
	}
	if (error >= 0 || error == -ESRCH)
		return 0;
	if (error == -ENOMEM || roster->is_starting || (roster->targets.n == 1 && !roster->cgroup))
		return error;
	notice("leaving out a process: %s", last_error());
	target->is_ignored = true;
	return 0;
}

int roster_refresh(struct roster *roster, bool is_urgent)
{
	vec_for_each(target, &roster->targets)
		TRY(roster_visit(roster, *target, is_urgent, NULL, NULL));
	return 0;
}

int roster_thin(struct roster *roster, uint64_t one_in)
{
	uint64_t factor = one_in / roster->rule.one_in;

	roster->rule.one_in = one_in;
	vec_for_each(target, &roster->targets) {
		(*target)->to_peek.n = 0;
		TRY(roster_visit(roster, *target, true, NULL, NULL));
	}
	vec_for_each(observation, &roster->observations) {
		const struct pageset *pages = NULL;

		vec_for_each(target, &roster->targets)
			if ((*target)->observation == *observation &&
			    (*target)->maps.space == (*observation)->latest)
				pages = &(*target)->sample.pages;
		TRY(observation_thin(*observation, roster->rule, factor, pages));
	}
	return 0;
}

bool roster_is_live(const struct roster *roster)
{
	vec_for_each(target, &roster->targets)
		if (!(*target)->is_ignored)
			return true;
	return roster->cgroup;
}

void roster_free(struct roster *roster)
{
	vec_for_each(target, &roster->targets)
		target_close(*target);
	vec_for_each(observation, &roster->observations)
		observation_free(*observation);
	free(roster->targets.v);
	free(roster->observations.v);
	reading_free(&roster->reading);
}

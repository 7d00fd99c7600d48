#include "capture/services.h"

#include "base/clock.h"
#include "base/units.h"
#include "store/cgroup_directory.h"

#include <unistd.h>

#define SEARCH_PERIOD_MIN SECOND
#define SEARCH_PERIOD_MAX (30 * SECOND)
/* Within those bounds, searches take this part of the budget. */
#define SEARCH_SHARE 0.05
/* A cgroup may be empty or gone for this long, as in a restart, before its recording ends. */
#define RESTART_TIME (5 * SECOND)
/* The wait after a failure doubles each time, up to this many. */
#define RETRY_TIME (2 * SECOND)
#define RETRY_DOUBLINGS_MAX 7
#define SERVICES_MAX 4096
/*
 * The open segments of all services together take this part of a limit on size, as does one on
 * time.
 */
#define RETAINED_SEGMENTS 8
#define SEGMENT_BYTES_MIN (4 * KIB)

static void free_service(struct service *service)
{
	free(service->path);
	free(service->name);
	free(service->output);
	free(service);
}

static int new_service(const struct services *services, const char *path, struct service **service)
{
	const struct cgroup_pattern *pattern = &services->pattern;
	const char *root = services->recorder->options->output.path;
	struct service *new = calloc(1, sizeof(*new));

	if (!new)
		return fail_memory();
	new->path = strdup(path);
	new->name = strndup(path + pattern->root_length,
			    subtract_or_zero(strlen(path), pattern->root_length + 1));
	if (root && new->name)
		new->output = cgroup_directory_path(
			root, new->name + MIN(pattern->fixed_length - pattern->root_length,
					      strlen(new->name)));
	if (!new->path || !new->name || (root && !new->output)) {
		free_service(new);
		return fail_memory();
	}
	*service = new;
	return 0;
}

/* Both lists are in order, so the place of each match is at or after that of the one before. */
static int list_matches(struct services *services, const glob_t *matches)
{
	size_t at = 0;

	vec_for_each(service, &services->all)
		(*service)->is_listed = false;
	if (matches->gl_pathc > SERVICES_MAX)
		notice("over %d cgroups match, and no more are followed; give a narrower pattern",
		       SERVICES_MAX);
	for (size_t i = 0; i < MIN(matches->gl_pathc, SERVICES_MAX); i++) {
		const char *path = matches->gl_pathv[i];
		struct service *new;

		while (at < services->all.n && strcmp(services->all.v[at]->path, path) < 0)
			at++;
		if (at == services->all.n || strcmp(services->all.v[at]->path, path) != 0) {
			TRY(vec_reserve(&services->all, services->all.n + 1));
			TRY(new_service(services, path, &new));
			memmove(services->all.v + at + 1, services->all.v + at,
				(services->all.n++ - at) * sizeof(struct service *));
			services->all.v[at] = new;
		}
		services->all.v[at]->is_listed = true;
	}
	return 0;
}

static int has_processes(const struct service *service, struct u64s *members)
{
	if (!service->is_listed)
		return false;
	if (service->recording && service->recording->target_set.targets.n)
		return true;
	members->n = 0;
	TRY(cgroup_list_members(service->path, members));
	return members->n > 1 || (members->n && members->v[0] != (uint64_t)getpid());
}

static void tell_watcher(const struct services *services, const struct service *service,
			 bool is_there)
{
	const struct record_watcher *watcher = services->recorder->options->watcher;

	if (watcher)
		watcher->on_change(watcher->context, service->name, is_there);
}

static int follow_service(struct services *services, struct service *service, struct u64s *members)
{
	bool wanted = service->wants_to_start;
	int is_populated;

	TRY(is_populated = has_processes(service, members));
	if (is_populated)
		service->seen_ns = now_ns();
	else if (now_ns() - service->seen_ns > RESTART_TIME)
		service_end(services, service);
	service->wants_to_start =
		is_populated && !service->recording && now_ns() >= service->retry_ns;
	if (service->wants_to_start != wanted)
		tell_watcher(services, service, service->wants_to_start);
	return 0;
}

static void forget_gone(struct services *services)
{
	size_t kept = 0;

	services->active = 0;
	vec_for_each(each, &services->all) {
		services->active += (*each)->recording || (*each)->wants_to_start;
		if ((*each)->is_listed || (*each)->recording)
			services->all.v[kept++] = *each;
		else
			free_service(*each);
	}
	services->all.n = kept;
	vec_for_each(recording, &services->recorder->recordings)
		(*recording)->fair_share = 1 / (double)services->active;
}

int services_search(struct services *services)
{
	uint64_t cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	double rate = SEARCH_SHARE * services->recorder->options->max_overhead;
	struct u64s members = { 0 };
	glob_t matches = { 0 };
	int error = cgroup_pattern_match(&services->pattern, &matches);

	if (!error)
		error = list_matches(services, &matches);
	for (size_t i = 0; !error && i < services->all.n; i++)
		error = follow_service(services, services->all.v[i], &members);
	forget_gone(services);
	globfree(&matches);
	free(members.v);
	cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - cpu_ns;
	services->search_due_ns =
		now_ns() + MIN(MAX((uint64_t)ratio((double)cpu_ns, rate), SEARCH_PERIOD_MIN),
			       SEARCH_PERIOD_MAX);
	return error;
}

/* The collector applies the limits to all of the directories together. */
static void share_retention(struct archive_options *output, size_t services)
{
	if (output->retain_bytes && !output->rotate_bytes)
		output->rotate_bytes =
			MAX(output->retain_bytes / RETAINED_SEGMENTS / services, SEGMENT_BYTES_MIN);
	/* An open segment cannot be deleted. */
	if (output->retain_bytes)
		output->rotate_bytes =
			MIN(output->rotate_bytes,
			    MAX(output->retain_bytes / 2 / services, SEGMENT_BYTES_MIN));
	if (output->retain_ns && !output->rotate_ns)
		output->rotate_ns = MAX(output->retain_ns / RETAINED_SEGMENTS, 1);
	output->retain_bytes = output->retain_ns = 0;
}

int service_start(struct services *services, struct service *service)
{
	struct recording *recording;

	service->wants_to_start = false;
	TRY(recording_new(services->recorder, &service->recording));
	recording = service->recording;
	recording->name = service->name;
	recording->target_set.cgroup = service->path;
	recording->fair_share = 1 / (double)services->active;
	recording->output.path = service->output;
	recording->output.cgroup = service->name;
	share_retention(&recording->output, services->active);
	TRY(target_set_discover(&recording->target_set));
	TRY(recording_open(recording));
	return recording_start(recording);
}

static void free_recording_if_finished(struct services *services, struct service *service)
{
	struct recording *recording = service->recording;
	struct recorder *recorder = services->recorder;
	struct progress progress = collector_progress(&recorder->collector, &recording->store);

	if (!collector_remove(&recorder->collector, &recording->store))
		return;
	record_result_add(recorder->result, &progress);
	recording_free(recording);
	service->recording = NULL;
	service->is_ending = false;
}

/* The targets are let go at once, even if the output takes its time. */
static void close_recording(struct services *services, struct service *service)
{
	struct recording *recording = service->recording;

	tell_watcher(services, service, false);
	if (!recording)
		return;
	target_set_free(&recording->target_set);
	recording->target_set = (struct target_set){ 0 };
	service->is_ending = true;
	if (collector_finish(&services->recorder->collector, &recording->store) < 0)
		notice("%s: %s", service->name, last_error());
	free_recording_if_finished(services, service);
}

void service_fail(struct services *services, struct service *service)
{
	uint64_t wait;

	if (service->recording && service->recording->timing.watched_since_ns &&
	    now_ns() - service->recording->opened_ns > RETRY_TIME << RETRY_DOUBLINGS_MAX)
		service->failures = 0;
	wait = RETRY_TIME << MIN(service->failures, RETRY_DOUBLINGS_MAX);
	service->failures++;
	service->retry_ns = now_ns() + wait;
	notice("%s: %s; it will be tried again in %s", service->name, last_error(),
	       show_duration(wait).text);
	collector_count_failure(&services->recorder->collector);
	close_recording(services, service);
}

void service_end(struct services *services, struct service *service)
{
	if (!service->recording || service->is_ending)
		return;
	if (recording_end(service->recording, true) < 0)
		service_fail(services, service);
	else
		close_recording(services, service);
}

void services_follow_stores(struct services *services)
{
	struct collector *collector = &services->recorder->collector;

	vec_for_each(each, &services->all) {
		struct service *service = *each;

		if (service->is_ending)
			free_recording_if_finished(services, service);
		else if (service->recording &&
			 collector_failure(collector, &service->recording->store) < 0)
			service_fail(services, service);
	}
}

void services_free(struct services *services)
{
	vec_for_each(service, &services->all)
		free_service(*service);
	free(services->all.v);
	free(services->pattern.text);
}

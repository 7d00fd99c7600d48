#include "base/clock.h"
#include "base/outfile.h"
#include "capture/clear.h"

#include <fcntl.h>
#include <pthread.h>

/* With fewer unseen entries than this, the clear is over before a thread could start. */
#define WATCH_FROM_ENTRIES 4096
/* While watching, rest this many times as long as each reading took. */
#define WATCH_REST 3

struct refs_write {
	int fd;
	enum refs_scope scope;
	int error;
	uint64_t duration_ns;
};

int harvest_merge(struct harvest *harvest, const struct reading *reading)
{
	TRY(pageset_update(&harvest->accessed, SET_UNION, &reading->found.accessed));
	return pageset_update(&harvest->huge, SET_UNION, &reading->found.huge);
}

static void *write_refs(void *argument)
{
	struct refs_write *job = argument;
	char digit = (char)('0' + job->scope);
	uint64_t start = now_ns();

	job->error = write_all(job->fd, &digit, 1);
	job->duration_ns = now_ns() - start;
	return NULL;
}

/* Replaces the scratch reading with the tables that the clear will pass over. */
static int reread(struct clearing *clearing, enum refs_scope scope)
{
	const struct maps *maps = &clearing->target->maps;
	struct walk_plan plan = { clearing->walker, clearing->target->handle, clearing->scratch };

	reading_clear(clearing->scratch);
	if (scope != REFS_FILES)
		plan.end = WALK_EVERYTHING;
	for (size_t i = 0; scope == REFS_FILES && i < maps->regions.n; i++)
		if (maps->regions.v[i].kind == REGION_FILE)
			TRY(walk_plan_add(&plan, maps->space->mappings[i].start,
					  maps->space->mappings[i].end));
	return walk_plan_finish(&plan);
}

/* Rereads while a thread clears. A first touch is lost only between one reading and the clear. */
static int watch(struct clearing *clearing, pthread_t writer, struct refs_write *job,
		 uint64_t read_start, uint64_t read_ns, struct reading *late)
{
	int error = 0;

	for (;;) {
		struct timespec deadline = to_timespec(now_ns() + WATCH_REST * read_ns);
		bool done = pthread_clockjoin_np(writer, NULL, CLOCK_MONOTONIC, &deadline) == 0;
		uint64_t start = now_ns();

		clearing->harvest->blind_ns = MAX(clearing->harvest->blind_ns, start - read_start);
		if (!error)
			error = reread(clearing, job->scope);
		if (done)
			return error;
		if (!error)
			error = harvest_merge(&late->found, clearing->scratch);
		read_start = start;
		read_ns = MIN(now_ns() - start, 2 * read_ns);
	}
}

static int clear_watched(struct clearing *clearing, struct refs_write *job, struct reading *before,
			 struct reading *late)
{
	uint64_t start = now_ns();
	pthread_t writer;

	TRY(reread(clearing, job->scope));
	SWAP(*before, *clearing->scratch);
	if (subtract_or_zero(before->entries, pageset_count(&before->found.accessed)) <
		    WATCH_FROM_ENTRIES ||
	    pthread_create(&writer, NULL, write_refs, job) != 0) {
		write_refs(job);
		clearing->harvest->blind_ns = MAX(clearing->harvest->blind_ns, now_ns() - start);
		return 0;
	}
	TRY(watch(clearing, writer, job, start, now_ns() - start, late));
	/* A page that is still set was touched after its clear, and belongs to the next snapshot.
	 */
	TRY(pageset_update(&late->found.accessed, SET_DIFFERENCE,
			   &clearing->scratch->found.accessed));
	return pageset_update(&late->found.huge, SET_DIFFERENCE, &clearing->scratch->found.huge);
}

static int open_refs(const struct clearing *clearing, struct refs_write *job)
{
	job->fd = openat(clearing->target->thread_directory, "clear_refs", O_WRONLY | O_CLOEXEC);
	return job->fd < 0 ? target_fail(clearing->target, negative(errno), "open clear_refs") : 0;
}

static int close_refs(const struct clearing *clearing, struct refs_write *job)
{
	close_if_open(&job->fd);
	clearing->harvest->stall_ns = MAX(clearing->harvest->stall_ns, job->duration_ns);
	return job->error < 0 ? target_fail(clearing->target, job->error, "clear the accessed bits")
			      : 0;
}

/* A table of file pages may hold anonymous ones too, which this clear leaves for the next reading.
 */
static int merge_in_scope(struct clearing *clearing, enum refs_scope scope, struct reading *reading)
{
	struct pageset kinds[REGION_KINDS] = { 0 };
	int error = 0;

	if (scope == REFS_FILES) {
		error = maps_classify(&clearing->target->maps, &reading->found.accessed, kinds);
		SWAP(reading->found.accessed, kinds[REGION_FILE]);
		reading->found.huge.n = 0;
	}
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(kinds[i].v);
	return error < 0 ? error : harvest_merge(clearing->harvest, reading);
}

int clear_by_refs(struct clearing *clearing, enum refs_scope scope)
{
	struct refs_write job = { .scope = scope };
	struct reading before = { 0 }, late = { 0 };
	int error, closed;

	TRY(open_refs(clearing, &job));
	error = clear_watched(clearing, &job, &before, &late);
	closed = close_refs(clearing, &job);
	if (!error)
		error = harvest_merge(&late.found, &before);
	if (!error)
		error = merge_in_scope(clearing, scope, &late);
	reading_free(&before);
	reading_free(&late);
	clearing->needs_flush = true;
	return error < 0 ? error : closed;
}

int flush_by_refs(struct clearing *clearing)
{
	struct refs_write job = { .scope = REFS_SOFT_DIRTY };

	TRY(open_refs(clearing, &job));
	write_refs(&job);
	clearing->needs_flush = false;
	return close_refs(clearing, &job);
}

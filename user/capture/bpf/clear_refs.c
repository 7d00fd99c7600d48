#include "base/clock.h"
#include "base/outfile.h"
#include "capture/bpf/clear.h"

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

static void *write_refs(void *argument)
{
	struct refs_write *job = argument;
	char digit = (char)('0' + job->scope);
	uint64_t start = now_ns();

	job->error = write_all(job->fd, &digit, 1);
	job->duration_ns = now_ns() - start;
	return NULL;
}

/* A table of file pages may hold anonymous ones too, which this clear leaves alone. */
static int keep_file_pages(const struct maps *maps, struct reading *reading)
{
	struct pageset kinds[REGION_KINDS] = { 0 };
	int error = maps_classify(maps, &reading->accessed, kinds);

	SWAP(reading->accessed, kinds[REGION_FILE]);
	for (size_t i = 0; i < REGION_KINDS; i++)
		free(kinds[i].v);
	return error < 0 ? error
			 : pageset_update(&reading->special, SET_INTERSECTION, &reading->accessed);
}

int read_refs_scope(struct clearing *clearing, enum refs_scope scope)
{
	const struct maps *maps = &clearing->target->maps;
	int pagemap = clearing->target->pagemap;
	uint64_t first = 0, end = scope == REFS_FILES ? 0 : PAGES_END;

	reading_clear(clearing->scratch);
	for (size_t i = 0; scope == REFS_FILES && i < maps->regions.n; i++) {
		const struct pagetrail_mapping *mapping = &maps->space->mappings[i];

		if (maps->regions.v[i].kind != REGION_FILE)
			continue;
		if (mapping->start >> PAGE_SHIFT > end + TABLE_PAGES) {
			TRY(walker_read(clearing->walker, pagemap, first, end, clearing->scratch));
			first = mapping->start >> PAGE_SHIFT;
		}
		end = mapping->end >> PAGE_SHIFT;
	}
	TRY(walker_read(clearing->walker, pagemap, first, end, clearing->scratch));
	return scope == REFS_FILES ? keep_file_pages(maps, clearing->scratch) : 0;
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

		clearing->slice->blind_ns = MAX(clearing->slice->blind_ns, start - read_start);
		if (!error)
			error = read_refs_scope(clearing, job->scope);
		if (done)
			return error;
		if (!error)
			error = reading_merge(late, clearing->scratch);
		read_start = start;
		read_ns = MIN(now_ns() - start, 2 * read_ns);
	}
}

static int clear_watched(struct clearing *clearing, struct refs_write *job, struct reading *before,
			 struct reading *late)
{
	const struct reading *latest = job->scope == REFS_ALL ? clearing->everything : NULL;
	uint64_t start = latest ? clearing->everything_ns : now_ns();
	pthread_t writer;

	if (!latest) {
		TRY(read_refs_scope(clearing, job->scope));
		latest = clearing->scratch;
	}
	TRY(reading_merge(before, latest));
	if (subtract_or_zero(latest->entries, pageset_count(&latest->accessed)) <
		    WATCH_FROM_ENTRIES ||
	    pthread_create(&writer, NULL, write_refs, job) != 0) {
		write_refs(job);
		clearing->slice->blind_ns = MAX(clearing->slice->blind_ns, now_ns() - start);
		return 0;
	}
	TRY(watch(clearing, writer, job, start, now_ns() - start, late));
	/*
	 * A page that is still set was touched after its clear, and belongs to the next snapshot.
	 */
	TRY(pageset_update(&late->accessed, SET_DIFFERENCE, &clearing->scratch->accessed));
	return pageset_update(&late->huge, SET_DIFFERENCE, &clearing->scratch->huge);
}

static int open_refs(const struct clearing *clearing, struct refs_write *job)
{
	job->fd = openat(clearing->target->thread_directory, "clear_refs", O_WRONLY | O_CLOEXEC);
	return job->fd < 0 ? target_fail(clearing->target, negative(errno), "open clear_refs") : 0;
}

static int close_refs(const struct clearing *clearing, struct refs_write *job)
{
	close_if_open(&job->fd);
	clearing->slice->stall_ns = MAX(clearing->slice->stall_ns, job->duration_ns);
	clearing->slice->effort.lock_ns += job->duration_ns;
	return job->error < 0 ? target_fail(clearing->target, job->error, "clear the accessed bits")
			      : 0;
}

static int add_cleared(struct slice *slice, enum refs_scope scope, struct reading *cleared)
{
	uint64_t bits = count_bits(&cleared->accessed, &cleared->huge);

	slice->effort.bits += bits;
	slice->effort.file_bits += scope == REFS_FILES ? bits : 0;
	slice->took_files = true;
	if (slice->scope.sample) {
		TRY(pageset_update(&cleared->accessed, SET_INTERSECTION, slice->scope.sample));
		TRY(pageset_update(&cleared->special, SET_INTERSECTION, slice->scope.sample));
	}
	return reading_merge(&slice->found, cleared);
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
		error = reading_merge(&late, &before);
	if (!error)
		error = add_cleared(clearing->slice, scope, &late);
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
	clearing->slice->effort.interrupts++;
	clearing->slice->effort.flushes++;
	return close_refs(clearing, &job);
}

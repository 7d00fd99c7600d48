#include "store/segment_directory.h"

#include "base/outfile.h"
#include "trace/reader.h"
#include "trace/segments.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

void header_advance(struct trace_header *header, const struct pagetrail_batch *batch)
{
	header->first_time_ns = batch->time_ns;
	header->first_tick = batch->tick + batch->span;
	header->first_snapshot = batch->snapshot->index + 1;
	if (header->sample_varies)
		header->sample = batch->snapshot->sample;
	if (batch->process_count)
		header->first_space =
			MAX(header->first_space,
			    batch->processes[batch->process_count - 1].space->id + UINT64_C(1));
}

static int lock_directory(struct segment_directory *directory)
{
	directory->created = mkdir(directory->path, 0700) == 0;
	if (!directory->created && errno != EEXIST)
		return fail(errno,
			    "cannot create the directory: %s; choose a place that you can write to",
			    strerror(errno));
	directory->lock = open(directory->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (directory->lock < 0)
		return fail(errno, "rotation needs a directory: %s; choose another name",
			    strerror(errno));
	if (directory->created)
		give_to_invoking_user(directory->lock);
	if (flock(directory->lock, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
		return fail(
			EBUSY,
			"another recorder is writing there; stop it, or choose another directory");
	return 0;
}

/* A segment whose header cannot be read may not be ours, so it is never listed for deletion. */
static int list_segment(struct segment_directory *directory, uint64_t number,
			struct trace_header *newest)
{
	struct trace_header header;
	struct stat status;

	directory->last_number = number;
	if (segment_read_header(directory->path, number, &header) < 0 ||
	    stat(segment_path(directory->path, number).text, &status) < 0) {
		notice("%s: %s", directory->path, last_error());
		return 0;
	}
	if (!header.interval_ns ||
	    (directory->segments.n && strcmp(header.recording, newest->recording) != 0))
		return fail(EINVAL,
			    "segment %" PRIu64 " belongs to another recording; move it away",
			    number);
	*newest = header;
	if (header.sample > directory->sample) {
		directory->sample = header.sample;
		directory->sample_seed = header.sample_seed;
	}
	return vec_push(&directory->segments,
			(struct listed_segment){ number, status.st_size, header.first_time_ns });
}

static int find_end(const struct segment_directory *directory, struct trace_header *end)
{
	struct pagetrail_batch batch;
	struct source *source;
	int more;

	TRY(reader_open(segment_path(directory->path,
				     directory->segments.v[directory->segments.n - 1].number)
				.text,
			NULL, true, &source));
	while ((more = source->next(source, &batch)) > 0 && batch.snapshot)
		header_advance(end, &batch);
	source_free(source);
	return MIN(more, 0);
}

static int resume(struct segment_directory *directory, struct trace_header *header)
{
	struct trace_header end = { 0 };
	struct u64s numbers = { 0 };
	int error = segments_list(directory->path, &numbers);

	for (size_t i = 0; !error && i < numbers.n; i++)
		error = list_segment(directory, numbers.v[i], &end);
	free(numbers.v);
	if (error < 0 || !directory->segments.n)
		return error;
	TRY(find_end(directory, &end));
	memcpy(header->recording, end.recording, sizeof(header->recording));
	header->start_unix_ns = end.start_unix_ns;
	header->first_time_ns = end.first_time_ns;
	header->first_tick = end.first_tick;
	header->first_snapshot = end.first_snapshot;
	header->first_space = end.first_space;
	return 0;
}

int segment_directory_open(struct segment_directory *directory, const char *path,
			   struct trace_header *header)
{
	int error;

	*directory = (struct segment_directory){ .path = path, .lock = -1 };
	error = lock_directory(directory);
	if (!error)
		error = resume(directory, header);
	return error < 0 ? fail_within(error, "%s", path) : 0;
}

int segment_directory_trim(struct segment_directory *directory, const char *recording,
			   uint64_t most_bytes, uint64_t oldest_ns)
{
	struct listed_segment *segments = directory->segments.v;
	uint64_t total = 0;
	size_t gone = 0;

	vec_for_each(segment, &directory->segments)
		total += segment->size;
	for (; gone + 1 < directory->segments.n &&
	       (total > most_bytes || segments[gone + 1].first_time_ns < oldest_ns);
	     gone++) {
		struct segment_path path = segment_path(directory->path, segments[gone].number);
		struct trace_header header;

		total -= segments[gone].size;
		/* Someone may have put another file under that name since. */
		if (segment_read_header(directory->path, segments[gone].number, &header) == 0 &&
		    !strcmp(header.recording, recording) && unlink(path.text) < 0)
			return fail_errno("cannot delete %s", path.text);
	}
	directory->segments.n -= gone;
	if (gone)
		memmove(segments, segments + gone, directory->segments.n * sizeof(*segments));
	return 0;
}

void segment_directory_close(struct segment_directory *directory)
{
	if (!directory->path)
		return;
	if (directory->created && !directory->segments.n)
		rmdir(directory->path);
	if (directory->lock >= 0)
		close(directory->lock);
	free(directory->segments.v);
}

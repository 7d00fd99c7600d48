#include "trace/directory.h"

#include "base/units.h"
#include "trace/reader.h"
#include "trace/sample.h"
#include "trace/segments.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/*
 * An open file stays readable after it is deleted. Retention deletes the oldest first, so this many
 * of the oldest that are still needed are held open, or a quarter of the limit on descriptors.
 */
#define HELD_MAX 256
/* A listing can be out of date before its files have been opened. */
#define LISTINGS_MAX 5

struct segment {
	uint64_t number, bytes, first_time_ns;
	int fd; /* negative unless it is held */
};

struct trace_directory {
	char *path;
	bool skip_damaged;
	struct trace_header header;
	uint64_t missing; /* segments that were skipped */
	VEC(struct segment) segments;
	size_t held_max;
	unsigned users; /* its opener, and its sources */
};

struct directory_source {
	struct source source;
	struct trace_directory *directory;
	size_t next; /* the index of the segment after `current` */
	uint64_t seek_ns;
	struct source *current;
};

/* Brings both headers to the sparser of their samples, which is all that the whole supports. */
static int merge_samples(struct trace_header *whole, struct trace_header *part, uint64_t number)
{
	uint64_t denser = MIN(whole->sample, part->sample),
		 sparser = MAX(whole->sample, part->sample);

	if (!sample_is_nested(denser, sparser) ||
	    (denser > 1 && whole->sample_seed != part->sample_seed))
		return fail(EINVAL, SEGMENT_NAME " holds another sample of the pages; move it away",
			    number);
	if (whole->sample == 1)
		whole->sample_seed = part->sample_seed;
	whole->sample_varies |= part->sample_varies || denser != sparser;
	header_thin_sample(whole, sparser);
	header_thin_sample(part, sparser);
	return 0;
}

/* A restarted recorder may have chosen another K; the largest holds for the whole. */
static int merge_header(struct trace_header *whole, struct trace_header *part, uint64_t number)
{
	if (strcmp(whole->recording, part->recording) != 0 || whole->page_size != part->page_size ||
	    whole->has_snapshots != part->has_snapshots ||
	    whole->time_unit_ns != part->time_unit_ns)
		return fail(EINVAL, SEGMENT_NAME " belongs to another recording; move it away",
			    number);
	TRY(merge_samples(whole, part, number));
	/* Keys that are names cannot be matched with keys that are not. */
	whole->has_residency &= part->has_residency && whole->counts_once == part->counts_once;
	whole->counts_once &= part->counts_once;
	whole->other_clearers |= part->other_clearers;
	if (whole->order != part->order || whole->seed != part->seed)
		whole->order = ORDER_EXPLICIT;
	for (size_t i = 0; i < part->reduction_count; i++) {
		const struct reduction *step = &part->reductions[i];

		if (i < whole->reduction_count && whole->reductions[i].kind == step->kind)
			whole->reductions[i].parameter =
				MAX(whole->reductions[i].parameter, step->parameter);
		else
			TRY(header_add_reduction(whole, step->kind, step->parameter));
	}
	return 0;
}

static int hold(const struct trace_directory *directory, struct segment *segment)
{
	if (segment->fd < 0)
		segment->fd = open(segment_path(directory->path, segment->number).text,
				   O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	return segment->fd < 0 ? fail_errno("cannot open") : 0;
}

static void release(struct segment *segment)
{
	if (segment->fd >= 0)
		close(segment->fd);
	segment->fd = -1;
}

static int read_header(const struct trace_directory *directory, struct segment *segment,
		       struct trace_header *header)
{
	struct source *source;
	struct input *input;
	struct stat status;

	TRY(hold(directory, segment));
	if (fstat(segment->fd, &status) < 0)
		return fail_errno("cannot read");
	segment->bytes = status.st_size;
	TRY(input_open_prefix(segment->fd, segment->bytes, &input));
	TRY(reader_new(input, NULL, false, &source));
	*header = source->header;
	segment->first_time_ns = header->first_time_ns;
	source_free(source);
	return 0;
}

static int note_missing(struct trace_directory *directory, uint64_t first, uint64_t count)
{
	if (!directory->skip_damaged)
		return fail(ENOENT, SEGMENT_NAME " is missing; --skip-damaged reads the rest",
			    first);
	notice("%s: skipped %" PRIu64 " missing or damaged segments, from " SEGMENT_NAME,
	       directory->path, count, first);
	directory->missing += count;
	return 0;
}

/* `previous` is the number before it in the listing. */
static int add_segment(struct trace_directory *directory, uint64_t number, uint64_t previous)
{
	struct segment segment = { .number = number, .fd = -1 };
	bool is_first = !directory->segments.n;
	struct trace_header part = { 0 };
	int error = read_header(directory, &segment, &part);

	if (!error)
		error = vec_push(&directory->segments, segment);
	if (error < 0)
		release(&segment);
	/* Retention may be deleting the oldest as we look. */
	if (error == -ENOENT && is_first)
		return 0;
	if (error == -EBADMSG && directory->skip_damaged)
		return note_missing(directory, number, 1);
	if (error < 0)
		return fail_within(error, SEGMENT_NAME, number);
	if (directory->segments.n > directory->held_max)
		release(&directory->segments.v[directory->segments.n - 1]);
	if (is_first) {
		directory->header = part;
		return 0;
	}
	TRY(merge_header(&directory->header, &part, number));
	return number == previous + 1
		       ? 0
		       : note_missing(directory, previous + 1, number - previous - 1);
}

static void forget_segments(struct trace_directory *directory)
{
	vec_for_each(segment, &directory->segments)
		release(segment);
	directory->segments.n = directory->missing = 0;
}

static int list(struct trace_directory *directory)
{
	struct u64s numbers = { 0 };
	int error = segments_list(directory->path, &numbers);

	forget_segments(directory);
	for (size_t i = 0; !error && i < numbers.n; i++)
		error = add_segment(directory, numbers.v[i], i ? numbers.v[i - 1] : 0);
	free(numbers.v);
	if (!error && !directory->segments.n)
		return fail(ENOENT, "it is a directory with no segments of a recording in it; for "
				    "the output of --each-cgroup, name one of its directories");
	return error;
}

int directory_open(const char *path, bool skip_damaged, struct trace_directory **opened)
{
	struct trace_directory *directory = calloc(1, sizeof(*directory));
	struct rlimit files = { 0 };
	int error;

	if (!directory)
		return fail_memory();
	getrlimit(RLIMIT_NOFILE, &files);
	*directory = (struct trace_directory){ .path = strdup(path),
					       .skip_damaged = skip_damaged,
					       .held_max = MIN(files.rlim_cur / 4, HELD_MAX),
					       .users = 1 };
	error = directory->path ? list(directory) : fail_memory();
	for (int listings = 1; error == -ENOENT && listings < LISTINGS_MAX; listings++)
		error = list(directory);
	if (error < 0) {
		directory_close(directory);
		return error;
	}
	if (directory->header.first_snapshot)
		notice("%s: the first %s were deleted; what remains is whole, and simulates as a "
		       "trace that starts there with empty memory",
		       path, show_duration(directory->header.first_time_ns).text);
	*opened = directory;
	return 0;
}

void directory_close(struct trace_directory *directory)
{
	if (!directory || --directory->users)
		return;
	forget_segments(directory);
	free(directory->segments.v);
	free(directory->path);
	free(directory);
}

/* With no other user, nothing before `next` will be read again, and its disk space can go. */
static void move_holds(struct trace_directory *directory, size_t next)
{
	size_t first = directory->users == 1 ? next : 0;

	for (size_t i = 0; i < directory->segments.n; i++) {
		if (i < first || i >= first + directory->held_max)
			release(&directory->segments.v[i]);
		else
			hold(directory, &directory->segments.v[i]);
	}
}

static int open_next(struct directory_source *reading)
{
	struct trace_directory *directory = reading->directory;
	struct segment *segment = &directory->segments.v[reading->next++];
	struct segment_path path = segment_path(directory->path, segment->number);
	struct input *input;
	int error = hold(directory, segment);

	if (error == -ENOENT)
		return fail(ENOENT, "it was deleted before it could be read; read a copy of the "
				    "directory, or give a later --start");
	TRY(error);
	TRY(input_open_prefix(segment->fd, segment->bytes, &input));
	move_holds(directory, reading->next);
	TRY(reader_new(input, path.text, directory->skip_damaged, &reading->current));
	if (reading->seek_ns)
		TRY(reading->current->seek(reading->current, reading->seek_ns));
	reading->seek_ns = 0;
	return 0;
}

static int next_batch(struct directory_source *reading, struct pagetrail_batch *batch)
{
	while (reading->current || reading->next < reading->directory->segments.n) {
		int result;

		if (!reading->current)
			TRY(open_next(reading));
		result = reading->current->next(reading->current, batch);
		reading->source.status.truncated |= reading->current->status.truncated;
		reading->source.status.lost_frames += reading->current->status.lost_frames;
		reading->current->status.lost_frames = 0;
		if (result)
			return result;
		source_free(reading->current);
		reading->current = NULL;
	}
	return 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct directory_source *reading = (struct directory_source *)source;
	int result = next_batch(reading, batch);

	if (result >= 0)
		return result;
	return fail_within(result, SEGMENT_NAME,
			   reading->directory->segments.v[reading->next - 1].number);
}

static int seek(struct source *source, uint64_t time_ns)
{
	struct directory_source *reading = (struct directory_source *)source;
	const struct trace_directory *directory = reading->directory;

	reading->next = 0;
	while (reading->next + 1 < directory->segments.n &&
	       directory->segments.v[reading->next + 1].first_time_ns < time_ns)
		reading->next++;
	reading->seek_ns = time_ns;
	return 0;
}

static void free_source(struct source *source)
{
	struct directory_source *reading = (struct directory_source *)source;

	source_free(reading->current);
	directory_close(reading->directory);
	free(reading);
}

int directory_read(struct trace_directory *directory, struct source **source)
{
	struct directory_source *reading = calloc(1, sizeof(*reading));

	if (!reading)
		return fail_memory();
	reading->source = (struct source){ .header = directory->header,
					   .status.lost_frames = directory->missing,
					   .format = "ptrail",
					   .next = next,
					   .seek = seek,
					   .free = free_source };
	reading->directory = directory;
	directory->users++;
	*source = &reading->source;
	return 0;
}

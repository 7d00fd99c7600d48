#include "trace/segments.h"

#include "base/sort.h"
#include "base/units.h"
#include "trace/reader.h"
#include "trace/sample.h"

#include <dirent.h>
#include <stdio.h>

#define PREFIX "segment-"
#define NAME_FORMAT PREFIX "%08" PRIu64 ".ptrail"

struct segments {
	struct source source;
	char *directory;
	bool skip_damaged;
	struct u64s numbers, first_times;
	size_t next;
	uint64_t seek_ns;
	struct source *current;
};

struct segment_path segment_path(const char *directory, uint64_t number)
{
	struct segment_path path;

	snprintf(path.text, sizeof(path.text), "%s/" NAME_FORMAT, directory, number);
	return path;
}

static bool parse_name(const char *name, uint64_t *number)
{
	char canonical[48];

	if (strncmp(name, PREFIX, strlen(PREFIX)) != 0)
		return false;
	*number = strtoull(name + strlen(PREFIX), NULL, 10);
	snprintf(canonical, sizeof(canonical), NAME_FORMAT, *number);
	return !strcmp(name, canonical);
}

int segments_list(const char *directory, struct u64s *numbers)
{
	DIR *listing = opendir(directory);
	const struct dirent *entry;
	uint64_t number;
	int error = 0;

	if (!listing)
		return fail_errno("cannot list the directory");
	numbers->n = 0;
	while (!error && (entry = readdir(listing)))
		if (parse_name(entry->d_name, &number))
			error = vec_push(numbers, number);
	closedir(listing);
	return error ? error : sort_u64(numbers->v, numbers->n);
}

int segment_read_header(const char *directory, uint64_t number, struct trace_header *header)
{
	struct source *source;
	int error = reader_open(segment_path(directory, number).text, NULL, false, &source);

	if (error < 0)
		return fail_within(error, NAME_FORMAT, number);
	*header = source->header;
	source_free(source);
	return 0;
}

/* Brings both headers to the sparser of their samples, which is all that the whole supports. */
static int merge_samples(struct trace_header *whole, struct trace_header *part, uint64_t number)
{
	uint64_t denser = MIN(whole->sample, part->sample),
		 sparser = MAX(whole->sample, part->sample);

	if (!sample_is_nested(denser, sparser) ||
	    (denser > 1 && whole->sample_seed != part->sample_seed))
		return fail(EINVAL, NAME_FORMAT " holds another sample of the pages; move it away",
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
		return fail(EINVAL, NAME_FORMAT " belongs to another recording; move it away",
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

static int note_missing(struct segments *segments, uint64_t first, uint64_t count)
{
	if (!segments->skip_damaged)
		return fail(ENOENT, NAME_FORMAT " is missing; --skip-damaged reads the rest",
			    first);
	notice("%s: skipped %" PRIu64 " missing or damaged segments, from " NAME_FORMAT,
	       segments->directory, count, first);
	segments->source.status.lost_frames += count;
	return 0;
}

static int read_headers(struct segments *segments)
{
	struct trace_header *whole = &segments->source.header, part;
	struct u64s *numbers = &segments->numbers;
	size_t kept = 0;

	TRY(segments_list(segments->directory, numbers));
	for (size_t i = 0; i < numbers->n; i++) {
		int error = segment_read_header(segments->directory, numbers->v[i], &part);

		/* Retention may be deleting the oldest as we look. */
		if (error == -ENOENT && !kept)
			continue;
		if (error == -EBADMSG && segments->skip_damaged) {
			TRY(note_missing(segments, numbers->v[i], 1));
			continue;
		}
		TRY(error);
		if (kept)
			TRY(merge_header(whole, &part, numbers->v[i]));
		else
			*whole = part;
		if (kept && numbers->v[i] != numbers->v[i - 1] + 1)
			TRY(note_missing(segments, numbers->v[i - 1] + 1,
					 numbers->v[i] - numbers->v[i - 1] - 1));
		TRY(vec_push(&segments->first_times, part.first_time_ns));
		numbers->v[kept++] = numbers->v[i];
	}
	numbers->n = kept;
	if (!kept)
		return fail(ENOENT, "it is a directory with no segments of a recording in it");
	if (whole->first_snapshot)
		notice("%s: the first %s were deleted; what remains is whole, and simulates as a "
		       "trace that starts there with empty memory",
		       segments->directory, show_duration(whole->first_time_ns).text);
	return 0;
}

static int open_next(struct segments *segments)
{
	struct segment_path path =
		segment_path(segments->directory, segments->numbers.v[segments->next++]);

	TRY(reader_open(path.text, path.text, segments->skip_damaged, &segments->current));
	if (segments->seek_ns)
		TRY(segments->current->seek(segments->current, segments->seek_ns));
	segments->seek_ns = 0;
	return 0;
}

static int next_batch(struct segments *segments, struct pagetrail_batch *batch)
{
	while (segments->current || segments->next < segments->numbers.n) {
		int result;

		if (!segments->current)
			TRY(open_next(segments));
		result = segments->current->next(segments->current, batch);
		segments->source.status.truncated |= segments->current->status.truncated;
		segments->source.status.lost_frames += segments->current->status.lost_frames;
		segments->current->status.lost_frames = 0;
		if (result)
			return result;
		source_free(segments->current);
		segments->current = NULL;
	}
	return 0;
}

static int next(struct source *source, struct pagetrail_batch *batch)
{
	struct segments *segments = (struct segments *)source;
	int result = next_batch(segments, batch);

	return result < 0
		       ? fail_within(result, NAME_FORMAT, segments->numbers.v[segments->next - 1])
		       : result;
}

static int seek(struct source *source, uint64_t time_ns)
{
	struct segments *segments = (struct segments *)source;
	size_t after = lower_bound_u64(segments->first_times.v, segments->first_times.n, time_ns);

	segments->next = subtract_or_zero(after, 1);
	segments->seek_ns = time_ns;
	return 0;
}

static void free_segments(struct source *source)
{
	struct segments *segments = (struct segments *)source;

	source_free(segments->current);
	free(segments->numbers.v);
	free(segments->first_times.v);
	free(segments->directory);
	free(segments);
}

int segments_open(const char *directory, bool skip_damaged, struct source **source)
{
	struct segments *segments = calloc(1, sizeof(*segments));
	int error;

	if (!segments)
		return fail_memory();
	segments->source = (struct source){
		.format = "ptrail", .next = next, .seek = seek, .free = free_segments
	};
	segments->directory = strdup(directory);
	segments->skip_damaged = skip_damaged;
	error = segments->directory ? read_headers(segments) : fail_memory();
	if (error < 0) {
		free_segments(&segments->source);
		return error;
	}
	*source = &segments->source;
	return 0;
}

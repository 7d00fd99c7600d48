#include "store/archive.h"

#include "base/units.h"
#include "reduce/reducer.h"
#include "store/cgroup_directory.h"
#include "store/retention.h"
#include "trace/segments.h"
#include "trace/writer.h"

#include <sys/stat.h>
#include <unistd.h>

/*
 * SAD holds snapshots until a checkpoint, which comes early if their address spaces take this much.
 */
#define HELD_BYTES_MAX (64 * MIB)
/*
 * Without a size to rotate at, a limit on size is split into this many segments; so is one on time.
 */
#define RETAINED_SEGMENTS 8

static bool wants_directory(const struct archive_options *options)
{
	struct stat status;

	return options->rotate_ns || options->rotate_bytes ||
	       options->path[strlen(options->path) - 1] == '/' ||
	       (strcmp(options->path, "-") != 0 && stat(options->path, &status) == 0 &&
		S_ISDIR(status.st_mode));
}

static int open_file(struct archive *archive)
{
	struct segment_directory *directory = &archive->directory;

	if (directory->path)
		TRY(outfile_open(segment_path(directory->path, directory->last_number + 1).text,
				 false, &archive->file));
	else
		TRY(outfile_open(archive->options.path, archive->options.replace, &archive->file));
	return writer_new(archive->file, &archive->writer);
}

static void close_file(struct archive *archive)
{
	archive->closed_bytes = archive_bytes(archive);
	archive->sad_figures = archive_sad_figures(archive);
	sink_free(archive->sad);
	sink_free(archive->writer);
	outfile_close(archive->file);
	archive->sad = archive->writer = NULL;
	archive->file = NULL;
}

/* Leaves room for the open segment, which may not be listed yet, to grow to its full size. */
static int apply_retention(struct archive *archive)
{
	const struct archive_options *options = &archive->options;
	struct segment_directory *directory = &archive->directory;
	bool is_listed = archive->file && archive->file->published;
	uint64_t growth =
		subtract_or_zero(options->rotate_bytes, is_listed ? archive->file->size : 0);
	uint64_t held = 0, most;

	if (!directory->path || (!options->retain_bytes && !options->retain_ns))
		return 0;
	if (is_listed)
		directory->segments.v[directory->segments.n - 1].size = archive->file->size;
	vec_for_each(segment, &directory->segments)
		held += segment->size;
	most = disk_allowance(directory->path, held, directory->segments.n);
	archive->is_too_large_for_disk = is_listed && archive->file->size > most / 2;
	if (options->retain_bytes)
		most = MIN(most, subtract_or_zero(options->retain_bytes, growth));
	return segment_directory_trim(
		directory, archive->header.recording, most,
		options->retain_ns
			? subtract_or_zero(archive->header.first_time_ns, options->retain_ns)
			: 0);
}

int archive_open(struct archive *archive, const struct archive_options *options,
		 const struct trace_header *header)
{
	struct archive_options *chosen = &archive->options;
	int error;

	*archive = (struct archive){ .options = *options, .header = *header };
	archive->k = chosen->sad == SAD_AUTO ? 0 : chosen->sad;
	/* What SAD may drop depends on which keys are one page, so that is settled first. */
	if (chosen->sad)
		archive->header = holdings_header(header);
	if (chosen->retain_bytes && !chosen->rotate_bytes)
		chosen->rotate_bytes = MAX(chosen->retain_bytes / RETAINED_SEGMENTS, 1);
	if (chosen->retain_ns && !chosen->rotate_ns)
		chosen->rotate_ns = MAX(chosen->retain_ns / RETAINED_SEGMENTS, 1);
	if (wants_directory(chosen))
		TRY(segment_directory_open(&archive->directory, chosen->path, &archive->header));
	if (chosen->cgroup &&
	    (error = cgroup_directory_claim(archive->directory.lock, chosen->cgroup)) < 0)
		return fail_within(error, "%s", chosen->path);
	/* On a full disk, the new segment has no room until the old ones have gone. */
	TRY(apply_retention(archive));
	return open_file(archive);
}

/* Until K is known the header names no reduction; a second header then replaces it. */
static int write_header(struct archive *archive)
{
	struct reduce_options sad = { .kind = REDUCTION_SAD, .parameter = archive->k };

	archive->sad_figures.largest_k = MAX(archive->sad_figures.largest_k, archive->k);
	if (!archive->k)
		return archive->writer->begin(archive->writer, &archive->header);
	TRY(reducer_new(&sad, archive->writer, &archive->sad));
	return archive->sad->begin(archive->sad, &archive->header);
}

int archive_begin(struct archive *archive)
{
	struct segment_directory *directory = &archive->directory;

	TRY(write_header(archive));
	TRY(outfile_sync(archive->file));
	TRY(outfile_publish(archive->file));
	archive->segment_has_data = false;
	if (!directory->path)
		return 0;
	TRY(vec_push(&directory->segments,
		     (struct listed_segment){ ++directory->last_number, 0,
					      archive->header.first_time_ns }));
	return apply_retention(archive);
}

static int finish_file(struct archive *archive)
{
	struct sink *first = archive->sad ? archive->sad : archive->writer;

	TRY(first->finish(first));
	TRY(outfile_sync(archive->file));
	return apply_retention(archive);
}

/* SAD starts afresh in each segment, so any run of segments is an exact reduction of its own. */
static int rotate_if_due(struct archive *archive)
{
	const struct archive_options *options = &archive->options;
	bool due = options->rotate_ns &&
		   archive->header.first_time_ns - archive->segment_start_ns >= options->rotate_ns;
	bool is_auto = options->sad == SAD_AUTO;
	bool is_outgrown = is_auto && sad_size_has_outgrown(&archive->sad_size, archive->k);

	archive->sad_figures.is_outgrown |= is_outgrown && !archive->directory.path;
	if (!archive->segment_has_data)
		return 0;
	due |= archive->is_too_large_for_disk || (is_outgrown && archive->directory.path);
	if (options->rotate_bytes &&
	    archive->file->size + writer_pending(archive->writer) >= options->rotate_bytes) {
		TRY(writer_sync(archive->writer));
		due |= archive->file->size >= options->rotate_bytes;
	}
	if (!due)
		return 0;
	TRY(finish_file(archive));
	close_file(archive);
	if (is_auto)
		archive->k = sad_size_choose(&archive->sad_size, archive->header.sample);
	TRY(open_file(archive));
	return archive_begin(archive);
}

static int put_reduced(struct archive *archive, struct pagetrail_batch *batch,
		       const struct pageset *pages)
{
	TRY(order_scan(archive->header.order, archive->header.seed, batch->snapshot->index, pages,
		       &archive->keys));
	batch->pages = archive->keys.v;
	batch->count = archive->keys.n;
	archive->sad_figures.references += batch->count;
	TRY(archive->sad->put(archive->sad, batch));
	if (batch->time_ns - archive->checkpoint_at_ns < archive->options.checkpoint_ns &&
	    archive->held_bytes < HELD_BYTES_MAX)
		return 0;
	archive->checkpoint_at_ns = batch->time_ns;
	archive->held_bytes = 0;
	TRY(sad_checkpoint(archive->sad));
	return writer_sync(archive->writer);
}

static int put_now(struct archive *archive, struct taken_snapshot *taken)
{
	struct pagetrail_batch batch = held_batch_view(&taken->batch);

	TRY(rotate_if_due(archive));
	if (!archive->segment_has_data)
		archive->segment_start_ns = archive->checkpoint_at_ns =
			subtract_or_zero(batch.time_ns, taken->batch.snapshot.interval_ns);
	archive->segment_has_data = true;
	batch.tick = archive->header.first_tick;
	header_advance(&archive->header, &batch);
	archive->held_bytes += taken->space_bytes;
	if (archive->sad)
		return put_reduced(archive, &batch, &taken->pages);
	return writer_put_set(archive->writer, &batch, &taken->pages);
}

static int release_early(struct archive *archive)
{
	archive->k = sad_size_choose(&archive->sad_size, archive->header.sample);
	TRY(write_header(archive));
	vec_for_each(taken, &archive->early) {
		TRY(put_now(archive, taken));
		taken_snapshot_free(taken);
	}
	return 0;
}

int archive_put(struct archive *archive, struct taken_snapshot *taken)
{
	struct pagetrail_batch batch;
	struct taken_snapshot *copy;

	taken = archive->options.sad ? taken->once : taken;
	if (archive->options.sad == SAD_AUTO)
		TRY(sad_size_add(&archive->sad_size, &taken->pages, archive->header.sample));
	if (archive->k || !archive->options.sad)
		return put_now(archive, taken);
	batch = held_batch_view(&taken->batch);
	TRY(vec_push(&archive->early, (struct taken_snapshot){ 0 }));
	copy = &archive->early.v[archive->early.n - 1];
	TRY(held_batch_copy(&copy->batch, &batch));
	TRY(pageset_copy(&copy->pages, &taken->pages));
	if (archive->early.n < SAD_RUNS &&
	    batch.time_ns - archive->early.v->batch.time_ns + batch.snapshot->interval_ns <
		    archive->options.checkpoint_ns)
		return 0;
	return release_early(archive);
}

int archive_sync(struct archive *archive)
{
	TRY(writer_sync(archive->writer));
	return apply_retention(archive);
}

int archive_finish(struct archive *archive)
{
	if (archive->options.sad && !archive->k)
		TRY(release_early(archive));
	return finish_file(archive);
}

uint64_t archive_bytes(const struct archive *archive)
{
	return archive->closed_bytes + (archive->file ? archive->file->size : 0);
}

struct sad_figures archive_sad_figures(const struct archive *archive)
{
	struct sad_figures figures = archive->sad_figures;

	figures.kept += archive->sad ? writer_references(archive->writer) : 0;
	return figures;
}

void archive_close(struct archive *archive)
{
	close_file(archive);
	vec_for_each(taken, &archive->early)
		taken_snapshot_free(taken);
	free(archive->early.v);
	free(archive->keys.v);
	sad_size_free(&archive->sad_size);
	/* A start that failed leaves nothing behind. */
	if (archive->options.cgroup && archive->directory.created && !archive->directory.segments.n)
		unlinkat(archive->directory.lock, CGROUP_MARK, 0);
	segment_directory_close(&archive->directory);
}

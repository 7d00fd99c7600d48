#include "store/archive.h"

#include "base/units.h"
#include "reduce/reducer.h"
#include "trace/segments.h"
#include "trace/writer.h"

#include <sys/stat.h>

/* SAD drops a reference only if K covers three snapshots, so auto takes the most in three, and a
 * margin. */
#define AUTO_SNAPSHOTS 10
#define AUTO_RUN 3
#define AUTO_MARGIN 1.25
#define AUTO_K_MIN 64
/* SAD holds snapshots until a checkpoint, which comes early if their address spaces take this much.
 */
#define HELD_BYTES_MAX (64 * MIB)
/* Without a size to rotate at, a limit on size is split into this many segments; so is one on time.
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
	struct shelf *shelf = &archive->shelf;

	if (shelf->path)
		TRY(outfile_open(segment_path(shelf->path, shelf->last_number + 1).text, false,
				 &archive->file));
	else
		TRY(outfile_open(archive->options.path, archive->options.replace, &archive->file));
	return writer_new(archive->file, &archive->writer);
}

static void close_file(struct archive *archive)
{
	archive->closed_bytes = archive_bytes(archive);
	sink_free(archive->sad);
	sink_free(archive->writer);
	outfile_close(archive->file);
	archive->sad = archive->writer = NULL;
	archive->file = NULL;
}

int archive_open(struct archive *archive, const struct archive_options *options,
		 const struct trace_header *header)
{
	struct archive_options *chosen = &archive->options;

	*archive = (struct archive){ .options = *options, .header = *header };
	/* What SAD may drop depends on which keys are one page, so that is settled first. */
	if (chosen->sad)
		archive->header = holdings_header(header);
	if (chosen->retain_bytes && !chosen->rotate_bytes)
		chosen->rotate_bytes = MAX(chosen->retain_bytes / RETAINED_SEGMENTS, 1);
	if (chosen->retain_ns && !chosen->rotate_ns)
		chosen->rotate_ns = MAX(chosen->retain_ns / RETAINED_SEGMENTS, 1);
	if (wants_directory(chosen))
		TRY(shelf_open(&archive->shelf, chosen->path, &archive->header));
	return open_file(archive);
}

/* Until K is known the header names no reduction; a second header then replaces it. */
static int write_header(struct archive *archive)
{
	struct reduce_options sad = { .kind = REDUCTION_SAD, .parameter = archive->options.sad };

	if (!sad.parameter || sad.parameter == SAD_AUTO)
		return archive->writer->begin(archive->writer, &archive->header);
	TRY(reducer_new(&sad, archive->writer, &archive->sad));
	return archive->sad->begin(archive->sad, &archive->header);
}

/* Leaves room for the open segment to grow to its full size. */
static int apply_retention(struct archive *archive)
{
	const struct archive_options *options = &archive->options;
	struct shelf *shelf = &archive->shelf;

	shelf->segments.v[shelf->segments.n - 1].size =
		MAX(archive->file->size, options->rotate_bytes);
	return shelf_trim(shelf, archive->header.recording,
			  options->retain_bytes ? options->retain_bytes : UINT64_MAX,
			  options->retain_ns ? subtract_or_zero(archive->header.first_time_ns,
								options->retain_ns)
					     : 0);
}

int archive_begin(struct archive *archive)
{
	struct shelf *shelf = &archive->shelf;

	TRY(write_header(archive));
	TRY(outfile_sync(archive->file));
	TRY(outfile_publish(archive->file));
	archive->segment_has_data = false;
	if (!shelf->path)
		return 0;
	TRY(vec_push(&shelf->segments,
		     (struct shelved){ ++shelf->last_number, 0, archive->header.first_time_ns }));
	return apply_retention(archive);
}

static int finish_file(struct archive *archive)
{
	struct sink *first = archive->sad ? archive->sad : archive->writer;
	struct shelf *shelf = &archive->shelf;

	TRY(first->finish(first));
	TRY(outfile_sync(archive->file));
	if (!shelf->path)
		return 0;
	TRY(apply_retention(archive));
	shelf->segments.v[shelf->segments.n - 1].size = archive->file->size;
	return 0;
}

/* SAD starts afresh in each segment, so any run of segments is an exact reduction of its own. */
static int rotate_if_due(struct archive *archive)
{
	const struct archive_options *options = &archive->options;
	bool due = options->rotate_ns &&
		   archive->header.first_time_ns - archive->segment_start_ns >= options->rotate_ns;

	if (!archive->segment_has_data)
		return 0;
	if (options->rotate_bytes &&
	    archive->file->size + writer_pending(archive->writer) >= options->rotate_bytes) {
		TRY(writer_sync(archive->writer));
		due |= archive->file->size >= options->rotate_bytes;
	}
	if (!due)
		return 0;
	TRY(finish_file(archive));
	close_file(archive);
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
	TRY(archive->sad->put(archive->sad, batch));
	if (batch->time_ns - archive->checkpoint_at_ns < archive->options.checkpoint_ns &&
	    archive->held_bytes < HELD_BYTES_MAX)
		return 0;
	archive->checkpoint_at_ns = batch->time_ns;
	archive->held_bytes = 0;
	TRY(sad_checkpoint(archive->sad));
	return writer_sync(archive->writer);
}

static int put_now(struct archive *archive, struct capture *capture)
{
	struct pagetrail_batch batch = held_batch_view(&capture->batch);

	TRY(rotate_if_due(archive));
	if (!archive->segment_has_data)
		archive->segment_start_ns = archive->checkpoint_at_ns =
			subtract_or_zero(batch.time_ns, capture->batch.snapshot.interval_ns);
	archive->segment_has_data = true;
	batch.tick = archive->header.first_tick;
	header_advance(&archive->header, &batch);
	archive->held_bytes += capture->space_bytes;
	if (archive->sad)
		return put_reduced(archive, &batch, &capture->pages);
	return writer_put_set(archive->writer, &batch, &capture->pages);
}

static int choose_k(struct archive *archive)
{
	struct pageset run = { 0 };
	uint64_t most = 0;
	int error = 0;

	for (size_t first = 0; !error && first < archive->early.n; first++) {
		run.n = 0;
		for (size_t i = first; !error && i < MIN(first + AUTO_RUN, archive->early.n); i++)
			error = pageset_update(&run, SET_UNION, &archive->early.v[i].pages);
		most = MAX(most, pageset_count(&run));
	}
	free(run.v);
	archive->options.sad = MIN(MAX((uint64_t)((double)most * AUTO_MARGIN), AUTO_K_MIN) *
					   archive->header.sample,
				   REDUCTION_PAGES_MAX);
	return error;
}

static int release_early(struct archive *archive)
{
	TRY(choose_k(archive));
	TRY(write_header(archive));
	vec_for_each(capture, &archive->early) {
		TRY(put_now(archive, capture));
		capture_free(capture);
	}
	return 0;
}

int archive_put(struct archive *archive, struct capture *capture)
{
	struct pagetrail_batch batch;
	struct capture *copy;

	capture = archive->options.sad ? capture->once : capture;
	if (archive->options.sad != SAD_AUTO)
		return put_now(archive, capture);
	batch = held_batch_view(&capture->batch);
	TRY(vec_push(&archive->early, (struct capture){ 0 }));
	copy = &archive->early.v[archive->early.n - 1];
	TRY(held_batch_copy(&copy->batch, &batch));
	TRY(pageset_copy(&copy->pages, &capture->pages));
	if (archive->early.n < AUTO_SNAPSHOTS &&
	    batch.time_ns - archive->early.v->batch.time_ns + batch.snapshot->interval_ns <
		    archive->options.checkpoint_ns)
		return 0;
	return release_early(archive);
}

int archive_sync(struct archive *archive)
{
	TRY(writer_sync(archive->writer));
	return archive->shelf.path ? apply_retention(archive) : 0;
}

int archive_finish(struct archive *archive)
{
	if (archive->options.sad == SAD_AUTO)
		TRY(release_early(archive));
	return finish_file(archive);
}

uint64_t archive_bytes(const struct archive *archive)
{
	return archive->closed_bytes + (archive->file ? archive->file->size : 0);
}

void archive_close(struct archive *archive)
{
	close_file(archive);
	vec_for_each(capture, &archive->early)
		capture_free(capture);
	free(archive->early.v);
	free(archive->keys.v);
	shelf_close(&archive->shelf);
}

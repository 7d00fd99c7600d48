/* A recording's outputs: their headers, and where they go on from. */
#include "base/clock.h"
#include "base/random.h"
#include "capture/kernel.h"
#include "capture/recording.h"

#include <math.h>
#include <sys/utsname.h>
#include <unistd.h>

static struct trace_header new_header(const struct recording *recording)
{
	struct trace_header header = header_new(recording->target_set.backend->type->name);
	struct utsname system;

	if (uname(&system) == 0)
		snprintf(header.kernel, sizeof(header.kernel), "%s", system.release);
	if (recording->target_set.backend->way)
		snprintf(header.cleared_by, sizeof(header.cleared_by), "%s",
			 recording->target_set.backend->way);
	header.was_launched = recording->options->command;
	header.order = recording->options->order;
	header.seed = header.sample_seed = recording->options->seed;
	header.bit_price_ns = llround(recording->target_set.backend->prices.bit);
	header.other_clearers = (kernel_runs_damon() ? CLEARER_DAMON : 0) |
				(kernel_has_mglru() ? CLEARER_MGLRU : 0);
	header.has_snapshots = header.has_time = header.has_processes = header.has_residency = true;
	header.time_unit_ns = MICROSECOND;
	header.interval_ns = recording->options->backend.interval_ns;
	header.start_unix_ns = clock_ns(CLOCK_REALTIME);
	snprintf(header.recording, sizeof(header.recording), "%016" PRIx64,
		 mix64(header.start_unix_ns) ^ mix64(getpid() + (recording->id << 32)));
	return header;
}

/* A directory reads as its sparsest sample, which every other in it must include. */
static int check_sample(const struct record_options *options,
			const struct segment_directory *directory)
{
	uint64_t wanted = options->sample == SAMPLE_AUTO ? SAMPLE_MAX : MAX(options->sample, 1);
	uint64_t denser = MIN(wanted, directory->sample), sparser = MAX(wanted, directory->sample);

	if (denser > 1 &&
	    (!sample_is_nested(denser, sparser) || options->seed != directory->sample_seed))
		return fail(EINVAL,
			    "%s holds a sample of other pages; continue it with --sample %" PRIu64
			    " --seed %" PRIu64 ", or choose another directory",
			    directory->path, directory->sample, directory->sample_seed);
	if (directory->sample > wanted)
		notice("%s holds a sample of one page in %" PRIu64
		       ", so all of it will read as that",
		       directory->path, directory->sample);
	return 0;
}

/* Continues after the furthest point that any of the outputs had reached. */
static int open_output(struct recording *recording, const struct archive_options *options,
		       struct trace_header *header)
{
	struct archive *archive = &recording->store.archives[recording->store.archive_count++];
	const struct trace_header *end = &archive->header;

	TRY(archive_open(archive, options, header));
	if (archive->directory.segments.n) {
		TRY(check_sample(recording->options, &archive->directory));
		recording->next_flags = PAGETRAIL_GAP;
		recording->base_ns =
			MAX(recording->base_ns,
			    MAX(end->first_time_ns,
				subtract_or_zero(clock_ns(CLOCK_REALTIME), end->start_unix_ns)));
	}
	recording->tick = MAX(recording->tick, end->first_tick);
	recording->snapshot = MAX(recording->snapshot, end->first_snapshot);
	recording->target_set.next_space = MAX(recording->target_set.next_space, end->first_space);
	header->start_unix_ns = end->start_unix_ns;
	return 0;
}

int outputs_open(struct recording *recording)
{
	const struct record_options *options = recording->options;
	struct trace_header header = new_header(recording);
	struct archive_options full = recording->output;

	recording->opened_ns = now_ns();
	if (recording->output.path)
		TRY(open_output(recording, &recording->output, &header));
	full.path = options->full_path;
	full.sad = 0;
	return full.path ? open_output(recording, &full, &header) : 0;
}

int outputs_begin(struct recording *recording)
{
	struct store *store = &recording->store;
	uint64_t waited = now_ns() - recording->opened_ns;
	bool continues = recording->next_flags & PAGETRAIL_GAP;

	recording->base_ns += continues ? waited : 0;
	for (size_t i = 0; i < store->archive_count; i++) {
		struct trace_header *header = &store->archives[i].header;

		header->start_unix_ns += continues ? 0 : waited;
		header->sample = recording->target_set.rule.one_in;
		header->sample_varies = recording->sample_may_thin;
		header->budget_ppm = llround(recording->max_overhead * 1e6);
	}
	recording->origin_ns = recording->opened_ns + waited;
	return collector_begin(&recording->recorder->collector, store);
}

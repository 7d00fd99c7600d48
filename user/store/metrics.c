#include "store/metrics.h"

#include "base/clock.h"
#include "base/outfile.h"
#include "base/text.h"
#include "trace/sample.h"

#include <sys/stat.h>

struct labelled {
	const char *output;
	const struct progress *progress;
};

static void print_label(FILE *out, const char *output)
{
	struct clean_text clean = clean_text(output);

	fputs("{output=\"", out);
	for (const char *at = clean.text; *at; at++)
		fprintf(out, *at == '"' || *at == '\\' ? "\\%c" : "%c", *at);
	fputs("\"}", out);
}

static void print_all(FILE *out, const void *subject)
{
	const struct progress *progress = ((const struct labelled *)subject)->progress;
	const struct pagetrail_snapshot *latest = &progress->latest;
	const struct trace_totals *totals = &progress->totals;
	uint64_t sample = MAX(latest->sample, 1);
	const struct {
		const char *name, *help;
		uint64_t value;
		double unit;
	} metrics[] = {
		{ "working_set_bytes", "Memory touched in the last interval.", latest->accessed,
		  DEFAULT_PAGE_SIZE },
		{ "working_set_margin_bytes",
		  "How far that may be off, 19 times in 20, if it is estimated from a sample.",
		  (uint64_t)sample_margin(sample, (double)latest->accessed / (double)sample),
		  DEFAULT_PAGE_SIZE },
		{ "sample", "One page in this many is watched; above 1, all sizes are estimates.",
		  sample, 1 },
		{ "resident_bytes", "Memory resident at the last harvest.", latest->resident,
		  DEFAULT_PAGE_SIZE },
		{ "unclearable_bytes", "Memory whose accessed bits cannot be cleared.",
		  latest->unclearable, DEFAULT_PAGE_SIZE },
		{ "processes", "Address spaces in the last snapshot.", progress->processes, 1 },
		{ "interval_seconds", "Real length of the last interval.", latest->interval_ns,
		  1e-9 },
		{ "harvest_seconds", "Duration of the last harvest.", latest->cost_ns, 1e-9 },
		{ "harvest_seconds_total", "Time spent harvesting.", totals->cost_ns, 1e-9 },
		{ "target_overhead_ratio",
		  "CPU time that the target has lately lost to tracing, in CPUs; estimated.", 1,
		  cost_target_overhead(&progress->recent) },
		{ "recorder_overhead_ratio", "CPU time that the recorder has lately used, in CPUs.",
		  1, cost_recorder_overhead(&progress->recent) },
		{ "target_overhead_seconds_total",
		  "CPU time that the target has lost to tracing; estimated.",
		  totals->cost.target_ns, 1e-9 },
		{ "recorder_overhead_seconds_total", "CPU time that the recorder has used.",
		  totals->cost.recorder_ns, 1e-9 },
		{ "stretched_intervals_total",
		  "Intervals that were lengthened to keep within the budget.", totals->stretched,
		  1 },
		{ "snapshots_total", "Snapshots taken.", totals->snapshots, 1 },
		{ "late_intervals_total", "Harvests that began late.", totals->late, 1 },
		{ "skipped_intervals_total", "Harvests that were due and did not run.",
		  totals->skipped, 1 },
		{ "written_bytes_total", "Bytes of trace written.", progress->bytes, 1 },
		{ "last_update_timestamp_seconds", "When this file was written.",
		  clock_ns(CLOCK_REALTIME) / SECOND, 1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++) {
		const char *name = metrics[i].name;

		fprintf(out, "# HELP pagetrail_%s %s\n# TYPE pagetrail_%s %s\npagetrail_%s", name,
			metrics[i].help, name, strstr(name, "_total") ? "counter" : "gauge", name);
		print_label(out, ((const struct labelled *)subject)->output);
		fprintf(out, " %.15g\n", (double)metrics[i].value * metrics[i].unit);
	}
}

/* The exporter runs as another user, and the figures hold no addresses. */
int metrics_write(const char *path, const char *output, const struct progress *progress)
{
	struct outfile *file;
	int error;

	TRY(outfile_open(path, true, &file));
	if (!file->is_stream)
		fchmod(file->fd, 0644);
	error = outfile_print(file, print_all, &(struct labelled){ output, progress });
	if (!error)
		error = outfile_publish(file);
	outfile_close(file);
	return error;
}

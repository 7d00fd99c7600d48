#include "store/metrics.h"

#include "base/clock.h"
#include "base/outfile.h"
#include "base/text.h"
#include "trace/sample.h"

#include <sys/stat.h>

#define FIGURES 22
#define NS 1e-9
#define IDLE_HISTOGRAM "idle_age_seconds"

struct figure {
	const char *name, *help;
	double value;
};

struct figures {
	struct figure v[FIGURES];
};

static double in_bytes(uint64_t pages)
{
	return (double)pages * DEFAULT_PAGE_SIZE;
}

static struct figures figures_of(const struct progress *progress)
{
	const struct pagetrail_snapshot *latest = &progress->latest;
	const struct trace_totals *totals = &progress->totals;
	uint64_t sample = MAX(latest->sample, 1);

	return (struct figures){ {
		{ "working_set_bytes", "Memory touched in the last interval.",
		  in_bytes(latest->accessed) },
		{ "working_set_margin_bytes",
		  "How far that may be off, 19 times in 20, if it is estimated from a sample.",
		  in_bytes((uint64_t)sample_margin(sample,
						   (double)latest->accessed / (double)sample)) },
		{ "sample", "One page in this many is watched; above 1, all sizes are estimates.",
		  (double)sample },
		{ "resident_bytes", "Memory resident at the last harvest.",
		  in_bytes(latest->resident) },
		{ "unclearable_bytes", "Memory whose accessed bits cannot be cleared.",
		  in_bytes(latest->unclearable) },
		{ "processes", "Address spaces in the last snapshot.",
		  (double)progress->processes },
		{ "interval_seconds", "Real length of the last interval.",
		  (double)latest->interval_ns * NS },
		{ "harvest_seconds", "Duration of the last harvest.",
		  (double)latest->cost_ns * NS },
		{ "harvest_seconds_total", "Time spent harvesting.", (double)totals->cost_ns * NS },
		{ "target_overhead_ratio",
		  "CPU time that the target has lately lost to tracing, in CPUs; estimated.",
		  cost_target_overhead(&progress->recent) },
		{ "recorder_overhead_ratio", "CPU time that the recorder has lately used, in CPUs.",
		  cost_recorder_overhead(&progress->recent) },
		{ "target_overhead_seconds_total",
		  "CPU time that the target has lost to tracing; estimated.",
		  (double)totals->cost.target_ns * NS },
		{ "recorder_overhead_seconds_total", "CPU time that the recorder has used.",
		  (double)totals->cost.recorder_ns * NS },
		{ "stretched_intervals_total",
		  "Intervals that were lengthened to keep within the budget.",
		  (double)totals->stretched },
		{ "snapshots_total", "Snapshots taken.", (double)totals->snapshots },
		{ "late_intervals_total", "Harvests that began late.", (double)totals->late },
		{ "skipped_intervals_total", "Harvests that were due and did not run.",
		  (double)totals->skipped },
		{ "unflushed_intervals_total", "Snapshots that may lack the hottest pages.",
		  (double)totals->unflushed },
		{ "written_bytes_total", "Bytes of trace written.", (double)progress->bytes },
		{ "watched_seconds", "How long pages have been watched; no idle age is longer.",
		  (double)progress->usage.watched_ns * NS },
		{ "last_snapshot_timestamp_seconds",
		  "When the last snapshot was taken; 0 for none.",
		  (double)(uint64_t)(progress->latest_unix_ns / SECOND) },
		{ "last_update_timestamp_seconds", "When this file was written.",
		  (double)(uint64_t)(clock_ns(CLOCK_REALTIME) / SECOND) },
	} };
}

/*
 * OpenMetrics names a counter without its _total, which would give this one the name of a gauge.
 * Without a type it keeps its whole name, and rate() works on it just the same.
 */
static const char *type_of(const char *name)
{
	if (!strcmp(name, "harvest_seconds_total"))
		return "untyped";
	if (!strcmp(name, IDLE_HISTOGRAM))
		return "histogram";
	return strstr(name, "_total") ? "counter" : "gauge";
}

static void print_heading(FILE *out, const char *name, const char *help)
{
	fprintf(out, "# HELP pagetrail_%s %s\n# TYPE pagetrail_%s %s\n", name, help, name,
		type_of(name));
}

/* `more` has further labels, each after a comma. */
static void print_sample(FILE *out, const char *name, const char *labels, const char *more,
			 double value)
{
	/* Whole numbers, which most are, print several times faster as such. */
	if (value >= 0 && value < (double)UINT64_MAX && value == (double)(uint64_t)value)
		fprintf(out, "pagetrail_%s{%s%s} %" PRIu64 "\n", name, labels, more,
			(uint64_t)value);
	else
		fprintf(out, "pagetrail_%s{%s%s} %.15g\n", name, labels, more, value);
}

static void print_figures(FILE *out, const struct metrics *metrics)
{
	for (size_t i = 0; i < FIGURES; i++) {
		vec_for_each(each, &metrics->recordings) {
			struct figure figure = figures_of(&each->progress).v[i];

			if (each == metrics->recordings.v)
				print_heading(out, figure.name, figure.help);
			print_sample(out, figure.name, each->labels, "", figure.value);
		}
	}
}

static void print_windows(FILE *out, const char *name, const struct labelled_progress *each)
{
	char label[32];

	for (size_t i = 0; i < IDLE_AGES; i++) {
		uint64_t age = idle_ages[i];

		snprintf(label, sizeof(label), ",window=\"%" PRIu64 "\"", age);
		if (age == 60 || age == 600 || age == 3600 || age == 86400)
			print_sample(out, name, each->labels, label,
				     in_bytes(each->progress.usage.touched_within[i]));
	}
}

static void print_ages(FILE *out, const char *name, const struct labelled_progress *each)
{
	const struct usage_figures *usage = &each->progress.usage;
	double resident = in_bytes(each->progress.latest.resident);
	char label[32];

	for (size_t i = 0; i < IDLE_AGES; i++) {
		snprintf(label, sizeof(label), ",le=\"%" PRIu64 "\"", idle_ages[i]);
		print_sample(out, IDLE_HISTOGRAM "_bucket", each->labels, label,
			     in_bytes(usage->idle_at_most[i]));
	}
	print_sample(out, IDLE_HISTOGRAM "_bucket", each->labels, ",le=\"+Inf\"", resident);
	print_sample(out, IDLE_HISTOGRAM "_sum", each->labels, "",
		     in_bytes((uint64_t)usage->idle_page_seconds));
	print_sample(out, IDLE_HISTOGRAM "_count", each->labels, "", resident);
}

static void print_limits(FILE *out, const char *name, const struct labelled_progress *each)
{
	const struct usage_figures *usage = &each->progress.usage;

	print_sample(out, name, each->labels, ",swap=\"yes\"", in_bytes(usage->limit_with_swap));
	print_sample(out, name, each->labels, ",swap=\"no\"", in_bytes(usage->limit_without_swap));
}

/* These say nothing before the first snapshot, where a 0 would read as a result. */
static void print_usage(FILE *out, const struct metrics *metrics)
{
	static const struct {
		const char *name, *help;
		void (*print)(FILE *out, const char *name, const struct labelled_progress *each);
	} families[] = {
		{ "window_working_set_bytes", "Memory touched in the last `window` seconds.",
		  print_windows },
		{ IDLE_HISTOGRAM, "How long each resident byte has been idle. Its counts can fall.",
		  print_ages },
		{ "suggested_limit_bytes",
		  "A memory limit for the load of the last 12 to 24 hours, by LRU alone.",
		  print_limits },
	};

	for (size_t i = 0; i < ARRAY_SIZE(families); i++) {
		print_heading(out, families[i].name, families[i].help);
		vec_for_each(each, &metrics->recordings)
			if (each->progress.totals.snapshots)
				families[i].print(out, families[i].name, each);
	}
}

static void print_label(FILE *out, const char *name, const char *value)
{
	struct clean_text clean = clean_text(value);

	fprintf(out, "%s=\"", name);
	for (const char *at = clean.text; *at; at++)
		fprintf(out, *at == '"' || *at == '\\' ? "\\%c" : "%c", *at);
	fputc('"', out);
}

static void print_recorder(FILE *out, const struct metrics *metrics)
{
	const struct figure figures[] = {
		{ "max_overhead_ratio", "The budget of all targets together, in CPUs; 0 for none.",
		  metrics->max_overhead },
		{ "backlog_bytes", "Snapshots that wait for the output; at 16 MiB harvests stop.",
		  (double)metrics->backlog_bytes },
		{ "recordings", "Recordings in progress.", (double)metrics->recordings.n },
		{ "failures_total", "Times that a cgroup's recording failed, to be tried again.",
		  (double)metrics->failures },
	};

	for (size_t i = 0; i < ARRAY_SIZE(figures); i++) {
		print_heading(out, figures[i].name, figures[i].help);
		fprintf(out, "pagetrail_%s{", figures[i].name);
		print_label(out, "output", metrics->output);
		fprintf(out, "} %.15g\n", figures[i].value);
	}
}

static void print_all(FILE *out, const void *metrics)
{
	print_recorder(out, metrics);
	print_figures(out, metrics);
	print_usage(out, metrics);
}

int metrics_add(struct metrics *metrics, struct metric_labels labels,
		const struct progress *progress)
{
	struct labelled_progress *added;
	size_t length;
	FILE *out;

	TRY(vec_push(&metrics->recordings, (struct labelled_progress){ NULL, *progress }));
	added = &metrics->recordings.v[metrics->recordings.n - 1];
	out = open_memstream(&added->labels, &length);
	if (!out)
		return fail_memory();
	print_label(out, "output", labels.output);
	if (labels.cgroup)
		print_label(out, ",cgroup", labels.cgroup);
	return fclose(out) ? fail_memory() : 0;
}

/* The exporter runs as another user, and the figures hold no addresses. */
int metrics_write(const char *path, const struct metrics *metrics)
{
	struct outfile *file;
	int error;

	TRY(outfile_open(path, true, &file));
	if (!file->is_stream)
		fchmod(file->fd, 0644);
	error = outfile_print(file, print_all, metrics);
	if (!error)
		error = outfile_publish(file);
	outfile_close(file);
	return error;
}

void metrics_free(struct metrics *metrics)
{
	vec_for_each(each, &metrics->recordings)
		free(each->labels);
	free(metrics->recordings.v);
}

#include "base/clock.h"
#include "capture/kernel.h"
#include "capture/recorder.h"
#include "cli/capture_values.h"
#include "cli/cli.h"
#include "cli/output.h"
#include "reduce/reducer.h"
#include "report/notes.h"
#include "trace/sample.h"

#include <unistd.h>

#define INTERVAL_DEFAULT (100 * MILLISECOND)
#define STALL_WORTH_NOTING (5 * MILLISECOND)
#define SAD_SAVES_LITTLE 0.1
#define STATUS_PERIOD (200 * MILLISECOND)

static int parse_sad(const char *text, void *target)
{
	struct reduce_options sad = { .kind = REDUCTION_SAD, .parameter = SAD_AUTO };

	if (strcmp(text, "auto") != 0) {
		TRY(parse_count(text, &sad.parameter));
		TRY(reduce_check(&sad));
	}
	*(uint64_t *)target = sad.parameter;
	return 0;
}

#define RECORD_OPTION(...) OPTION(struct record_options, __VA_ARGS__)

static const struct option_spec options[] = {
	RECORD_OPTION(pids, "pid", 'p', "PID", option_pids,
		      "trace this process and all its threads; may be repeated"),
	RECORD_OPTION(cgroup, "cgroup", 0, "PATH", option_text,
		      "trace whatever is in this cgroup, across its restarts"),
	RECORD_OPTION(service, "service", 0, "NAME", option_text,
		      "the same for a systemd service, such as postgresql@15-main, which need not "
		      "be running yet"),
	RECORD_OPTION(each_cgroup, "each-cgroup", 0, "PATTERN", option_text,
		      "trace every cgroup that matches, as they come and go, each into a directory "
		      "under the output; they share the budget and the --retain limits"),
	RECORD_OPTION(no_children, "no-children", 0, NULL, NULL, "do not follow children"),
	RECORD_OPTION(output.path, "output", 'o', "FILE", option_text,
		      "the trace: a file, a directory of segments, or -"),
	OPTION_FORCE(struct record_options, output.replace),
	RECORD_OPTION(backend.interval_ns, "interval", 'i', "TIME", option_duration,
		      "time between snapshots; without --max-overhead it is kept, whatever that "
		      "costs (default: 100ms, stretched to keep within 5%)"),
	RECORD_OPTION(duration_ns, "duration", 'd', "TIME", option_duration,
		      "stop after this long (default: when the targets exit, or on Ctrl-C)"),
	RECORD_OPTION(
		terminate, "terminate", 0, NULL, NULL,
		"send COMMAND SIGTERM if it outlives the recording (default: leave it running)"),
	RECORD_OPTION(output.sad, "sad", 0, "K|auto", parse_sad,
		      "reduce the output; LRU and OPT stay exact from K pages up"),
	RECORD_OPTION(full_path, "full", 0, "FILE", option_text,
		      "keep the unreduced snapshots here too"),
	RECORD_OPTION(output.checkpoint_ns, "checkpoint", 0, "TIME", option_duration,
		      "with --sad, the most that a crash can lose (default 60s)"),
	RECORD_OPTION(order, "order", 0, "ORDER", option_order,
		      "within a snapshot: stride (default), random or linear"),
	RECORD_OPTION(seed, "seed", 0, "N", option_count, "for --order random and --sample"),
	RECORD_OPTION(output.rotate_ns, "rotate-time", 0, "TIME", option_duration,
		      "make the output a directory, with a new segment this often"),
	RECORD_OPTION(output.rotate_bytes, "rotate-size", 0, "SIZE", option_bytes,
		      "or whenever a segment reaches this size"),
	RECORD_OPTION(output.retain_ns, "retain-time", 0, "TIME", option_duration,
		      "delete this recording's segments once they are this old"),
	RECORD_OPTION(output.retain_bytes, "retain-size", 0, "SIZE", option_bytes,
		      "or its oldest, to keep within this size"),
	RECORD_OPTION(max_overhead, "max-overhead", 0, "PERCENT", option_percent,
		      "stretch the interval, so that what the target loses and the recorder uses "
		      "come to at most this much of one CPU"),
	RECORD_OPTION(sample, "sample", 0, "N|auto", option_sample_or_auto,
		      "watch one page in N, and estimate the rest; auto takes the densest sample "
		      "that fits the budget and interval"),
	RECORD_OPTION(pause, "pause", 0, NULL, NULL, "stop the targets during each harvest"),
	RECORD_OPTION(
		pause_limit_ns, "pause-limit", 0, "TIME", option_duration,
		"with --pause, let them run again after this long, whatever happens (default 1s)"),
	RECORD_OPTION(metrics_path, "metrics", 0, "FILE", option_text,
		      "keep this Prometheus textfile up to date"),
	RECORD_OPTION(backend.name, "backend", 0, "NAME", option_backend,
		      "kmod, bpf, or auto (default), which prefers a loaded module"),
	RECORD_OPTION(
		backend.clear, "clear", 0, "HOW", option_clear,
		"bpf: clear by idle (idle-page tracking), cold (short stalls), refs (no effect "
		"on the LRU lists) or auto (default), which prefers them in that order"),
	RECORD_OPTION(backend.allow_write_protect, "write-protect", 0, NULL, NULL,
		      "bpf: where nothing else can flush the TLB, allow a way that write-protects "
		      "the target and resets its soft-dirty bits"),
	{ 0 },
};

static const struct syntax syntax = {
	.name = "record",
	.usage = "(-p PID | --cgroup PATH | --each-cgroup PATTERN | -- COMMAND...) -o FILE",
	.about = "Records which pages are touched in each interval. It needs root. With a COMMAND, "
		 "it exits with that command's status.",
	.examples = "  sudo pagetrail record -p $(pidof redis-server) --sample auto -d 1m -o "
		    "redis.ptrail\n"
		    "  sudo pagetrail record -o build.ptrail --sad auto -- make\n"
		    "  sudo pagetrail record --cgroup system.slice/nginx.service -i 1s \\\n"
		    "      --max-overhead 1 --rotate-time 1h --retain-size 2GiB -o /var/lib/trail\n"
		    "  sudo pagetrail record --each-cgroup 'system.slice/*.service' -i 10s \\\n"
		    "      --max-overhead 1 --sample auto --retain-size 2GiB -o /var/lib/trail\n",
	.options = options,
	.takes_command = true,
};

static void announce(const char *backend, size_t processes, uint64_t sample)
{
	char sampled[64] = "";

	if (sample > 1)
		snprintf(sampled, sizeof(sampled), ", one page in %s", show_count(sample).text);
	say("recording %zu process%s with the %s backend%s", processes, processes == 1 ? "" : "es",
	    backend, sampled);
}

static void announce_cgroups(const char *backend, size_t cgroups, uint64_t sample)
{
	say("recording %zu cgroup%s with the %s backend", cgroups, cgroups == 1 ? "" : "s",
	    backend);
}

/* The message itself may be what cannot be written. */
static void give_up(void)
{
	alarm(1);
	say("the recording was stuck on a lock or a file that a target holds up, or on its output, "
	    "so it ends without a last snapshot");
	_exit(EXIT_FAILURE);
}

static struct label show_pages(uint64_t pages)
{
	return show_bytes((double)pages * DEFAULT_PAGE_SIZE);
}

static void show_progress(const struct progress *progress, uint64_t elapsed_ns)
{
	static uint64_t shown_ns;
	const struct pagetrail_snapshot *latest = &progress->latest;
	const char *about = latest->sample > 1 ? "~" : "";
	uint64_t seconds = elapsed_ns / SECOND;
	char time[32];

	if (now_ns() - shown_ns < STATUS_PERIOD)
		return;
	shown_ns = now_ns();
	snprintf(time, sizeof(time), "%" PRIu64 ":%02" PRIu64 ":%02" PRIu64, seconds / 3600,
		 seconds / 60 % 60, seconds % 60);
	if (!progress->totals.snapshots) {
		show_status("%s  working towards the first snapshot, within the budget", time);
		return;
	}
	/* It fits in 80 columns. */
	show_status("%s  hot %s%s of %s  cost %s target, %s own  file %s", time, about,
		    show_pages(latest->accessed).text, show_pages(latest->resident).text,
		    show_percent(cost_target_overhead(&progress->recent)).text,
		    show_percent(cost_recorder_overhead(&progress->recent)).text,
		    show_bytes((double)progress->bytes).text);
}

static void summarize_findings(const struct progress *progress)
{
	const struct trace_totals *totals = &progress->totals;
	uint64_t sample = progress->latest.sample, mean = totals->accessed / totals->snapshots;
	char estimate[160] = "";

	if (sample > 1)
		snprintf(estimate, sizeof(estimate),
			 " (estimates from one page in %s; the mean is within %s)",
			 show_count(sample).text,
			 show_pages((uint64_t)sample_margin(sample, (double)mean / (double)sample))
				 .text);
	say("working set %s mean, %s peak; resident %s peak%s", show_pages(mean).text,
	    show_pages(totals->peak_accessed).text, show_pages(totals->peak_resident).text,
	    estimate);
	say("cost: the target lost about %s of a CPU, and the recorder used %s (%s a harvest)",
	    show_percent(cost_target_overhead(&totals->cost)).text,
	    show_percent(cost_recorder_overhead(&totals->cost)).text,
	    show_duration(totals->cost_ns / totals->snapshots).text);
}

static void summarize_sad(const struct progress *progress)
{
	const struct sad_figures *sad = &progress->sad;
	double dropped = 1 - ratio((double)sad->kept, (double)sad->references);
	double bytes = ratio((double)(progress->bytes - progress->full_bytes),
			     (double)progress->full_bytes);

	say("SAD with K=%" PRIu64 " (%s): LRU and OPT are unchanged from that size up",
	    sad->largest_k, show_pages(sad->largest_k).text);
	if (!sad->references)
		return;
	say("SAD %sdropped %s of the references",
	    dropped < SAD_SAVES_LITTLE ? "saved little: it " : "", show_percent(dropped).text);
	if (progress->full_bytes)
		say("the reduced trace has %s of the bytes of the full one",
		    show_percent(bytes).text);
	if (sad->is_outgrown)
		notice("the workload outgrew that K, which cannot change within a file; record "
		       "into a directory, where it can");
}

static void summarize(const struct record_options *chosen, const struct record_result *result)
{
	const struct trace_totals *totals = &result->progress.totals;
	uint64_t length = totals->end_ns - totals->start_ns, snapshots = MAX(totals->snapshots, 1);
	json_t *notes = recording_notes(totals);

	say("wrote %s snapshot%s over %s to %s (%s)", show_count(totals->snapshots).text,
	    totals->snapshots == 1 ? "" : "s", show_duration(length).text, chosen->output.path,
	    show_bytes((double)(result->progress.bytes - result->progress.full_bytes)).text);
	if (chosen->full_path)
		say("wrote them unreduced to %s (%s)", chosen->full_path,
		    show_bytes((double)result->progress.full_bytes).text);
	if (totals->snapshots)
		summarize_findings(&result->progress);
	else
		notice("the target ended within the first interval; try a shorter -i");
	if (*result->advice)
		notice("%s", result->advice);
	if (result->progress.sad.largest_k)
		summarize_sad(&result->progress);
	if (!totals->stretched && totals->cost_ns / snapshots > chosen->backend.interval_ns)
		notice("the interval is shorter than a harvest; lengthen -i, or set "
		       "--max-overhead");
	if (result->longest_stall_ns > STALL_WORTH_NOTING)
		notice("clearing held the target's mmap lock for up to %s; --clear cold holds it "
		       "for less, where the memory is anonymous%s",
		       show_duration(result->longest_stall_ns).text,
		       kernel_loads_modules() ? ", and so does the kernel module" : "");
	for (size_t i = 0; i < json_array_size(notes); i++)
		say("note: %s", json_string_value(json_array_get(notes, i)));
	json_decref(notes);
}

static void summarize_cgroups(const struct record_options *chosen,
			      const struct record_result *result, uint64_t elapsed_ns)
{
	const struct trace_totals *totals = &result->progress.totals;
	struct pagetrail_cost cost = totals->cost;

	cost.period_ns = elapsed_ns;
	say("wrote %s snapshots in %s recording%s over %s to %s (%s)",
	    show_count(totals->snapshots).text, show_count(result->recordings).text,
	    result->recordings == 1 ? "" : "s", show_duration(elapsed_ns).text, chosen->output.path,
	    show_bytes((double)result->progress.bytes).text);
	say("cost: the targets lost about %s of a CPU, and the recorder used %s",
	    show_percent(cost_target_overhead(&cost)).text,
	    show_percent(cost_recorder_overhead(&cost)).text);
	if (result->progress.sad.largest_k)
		summarize_sad(&result->progress);
	if (result->failures)
		say("a cgroup's recording failed %s time%s; see the warnings above",
		    show_count(result->failures).text, result->failures == 1 ? "" : "s");
}

static void check_each_cgroup(const struct record_options *chosen)
{
	if (chosen->command || chosen->pids.n || chosen->cgroup || chosen->service)
		misuse(&syntax, "--each-cgroup cannot be combined with other targets");
	if (chosen->pause || chosen->full_path)
		misuse(&syntax, "--each-cgroup cannot be combined with %s",
		       chosen->pause ? "--pause" : "--full");
	if (chosen->output.path && !strcmp(chosen->output.path, "-"))
		misuse(&syntax, "--each-cgroup needs a directory, not standard output");
}

static void check_usage(const struct record_options *chosen)
{
	const struct archive_options *output = &chosen->output;
	bool rotates = output->rotate_ns || output->rotate_bytes || output->retain_ns ||
		       output->retain_bytes;

	if (chosen->each_cgroup)
		check_each_cgroup(chosen);
	else if (!chosen->command == (!chosen->pids.n && !chosen->cgroup && !chosen->service))
		misuse(&syntax,
		       chosen->command ? "give either processes or a command, not both"
				       : "say what to record: -p PID, --cgroup PATH or -- COMMAND");
	if (chosen->cgroup && chosen->service)
		misuse(&syntax, "give either --cgroup or --service, not both");
	if (!output->path)
		misuse(&syntax, "-o FILE is missing");
	if (chosen->backend.interval_ns < INTERVAL_MIN)
		misuse(&syntax, "--interval must be at least 100us");
	if (chosen->full_path && !strcmp(chosen->full_path, output->path))
		misuse(&syntax, "-o and --full name the same file");
	if (chosen->metrics_path &&
	    (!strcmp(chosen->metrics_path, output->path) ||
	     (chosen->full_path && !strcmp(chosen->metrics_path, chosen->full_path))))
		misuse(&syntax, "--metrics names the same file as the trace");
	if (rotates &&
	    (!strcmp(output->path, "-") || (chosen->full_path && !strcmp(chosen->full_path, "-"))))
		misuse(&syntax, "rotation needs a directory, not standard output");
	if (output->retain_bytes && output->retain_bytes < output->rotate_bytes)
		misuse(&syntax, "--retain-size is less than one segment of --rotate-size");
}

int command_record(int argc, char **argv)
{
	struct record_options chosen = { .order = ORDER_STRIDE,
					 .output.checkpoint_ns = 60 * SECOND,
					 .on_stuck = give_up,
					 .on_start = announce,
					 .on_progress = show_progress };
	char **command = parse_command_line(argc, argv, &syntax, &chosen, NULL);
	struct record_result result = { 0 };
	uint64_t start_ns = now_ns();
	int error;

	chosen.command = *command ? command : NULL;
	if (chosen.each_cgroup)
		chosen.on_start = announce_cgroups;
	/* Nobody can know what an interval will cost on cgroups that have yet to come. */
	if ((!chosen.backend.interval_ns || chosen.each_cgroup) && chosen.max_overhead <= 0)
		chosen.max_overhead = DEFAULT_MAX_OVERHEAD;
	if (!chosen.backend.interval_ns)
		chosen.backend.interval_ns = INTERVAL_DEFAULT;
	check_usage(&chosen);
	error = refuse_terminal(chosen.output.path);
	if (!error)
		error = record(&chosen, &result);
	free(chosen.pids.v);
	if (!error && chosen.each_cgroup)
		summarize_cgroups(&chosen, &result, now_ns() - start_ns);
	else if (!error)
		summarize(&chosen, &result);
	if (result.command.pid && !result.command.has_ended)
		say("%s is still running, as process %d", *command, result.command.pid);
	if (!error && result.failures && !result.progress.totals.snapshots)
		return EXIT_FAILURE;
	if (error < 0 || !result.command.has_ended || result.command.was_terminated)
		return conclude(error);
	return result.command.status;
}

/* The offload table, the distribution of ages and the cold ranges, against brute force. */
#include "base/json.h"
#include "formats/open.h"
#include "formats/ranges.h"
#include "report/report.h"
#include "trace/count_once.h"
#include "trace/writer.h"

#include "toy.h"

#include <math.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define LAST (SNAPSHOTS - 1)

/* Sums over the time in which one age can be judged. Each array has anonymous pages, then files. */
struct truth {
	uint64_t judged_ns;
	double page_ns[2], refaults[2];
};

static bool has_bit(uint64_t bits, size_t snapshot)
{
	return bits >> snapshot & 1;
}

static bool follows_gap(const struct toy *toy, size_t snapshot)
{
	return !snapshot || toy->start_ns[snapshot] != toy->end_ns[snapshot - 1];
}

/* How long a page is known to have been idle at a snapshot's end; for id 0, the most possible. */
static uint64_t idle_ns(const struct toy *toy, uint32_t id, size_t now)
{
	size_t at = now;

	for (; !has_bit(toy->touched_in[id], at); at--) {
		if (follows_gap(toy, at))
			return toy->end_ns[now] - toy->start_ns[at];
		if (id && !has_bit(toy->held_in[id], at - 1))
			break;
	}
	return toy->end_ns[now] - toy->end_ns[at];
}

static bool is_idle(const struct toy *toy, uint32_t id, size_t now, uint64_t age_ns)
{
	return idle_ns(toy, id, now) + MIN(SECOND / 2, age_ns / 16) >= age_ns;
}

static struct truth offload_by_brute_force(const struct toy *toy, uint64_t age_ns)
{
	struct truth truth = { 0 };

	for (size_t now = 1; now < SNAPSHOTS; now++) {
		uint64_t interval_ns = toy->end_ns[now] - toy->start_ns[now];

		if (follows_gap(toy, now) || !is_idle(toy, 0, now - 1, age_ns) ||
		    2 * interval_ns > 3 * age_ns)
			continue;
		truth.judged_ns += interval_ns;
		for (uint32_t id = 1; id <= toy->ids; id++) {
			if (has_bit(toy->resident_in[id], now) && is_idle(toy, id, now, age_ns))
				truth.page_ns[toy->is_file[id]] += (double)interval_ns;
			if (has_bit(toy->touched_in[id], now) &&
			    has_bit(toy->held_in[id], now - 1) && is_idle(toy, id, now - 1, age_ns))
				truth.refaults[toy->is_file[id]]++;
		}
	}
	return truth;
}

static uint64_t idle_at_the_end(const struct toy *toy, uint64_t age_ns, bool is_file)
{
	uint64_t pages = 0;

	for (uint32_t id = 1; id <= toy->ids; id++)
		pages += has_bit(toy->resident_in[id], LAST) && toy->is_file[id] == is_file &&
			 is_idle(toy, id, LAST, age_ns);
	return pages;
}

static void assert_near(double got, double wanted, double most)
{
	if (fabs(got - wanted) > most + 1e-6)
		fail_msg("%f is not %f", got, wanted);
}

static void assert_row_is(const json_t *row, struct truth truth)
{
	double span = (double)truth.judged_ns, minutes = span / 60e9;

	assert_int_equal(count_in(row, "judged_ns"), truth.judged_ns);
	assert_near(real_in(row, "pages"), (truth.page_ns[0] + truth.page_ns[1]) / span, 0.5);
	assert_near(real_in(row, "anonymous_pages"), truth.page_ns[0] / span, 0.5);
	assert_near(real_in(row, "file_pages"), truth.page_ns[1] / span, 0.5);
	assert_near(real_in(row, "refaults_per_minute"),
		    (truth.refaults[0] + truth.refaults[1]) / minutes, 0);
	assert_near(real_in(row, "anonymous_refaults_per_minute"), truth.refaults[0] / minutes, 0);
	assert_near(real_in(row, "file_refaults_per_minute"), truth.refaults[1] / minutes, 0);
}

static void assert_bins_are_right(const json_t *bins, const struct toy *toy)
{
	for (size_t i = 0; i < json_array_size(bins); i++) {
		const json_t *bin = json_array_get(bins, i);

		for (int is_file = 0; is_file < 2; is_file++)
			assert_int_equal(
				count_in(bin, is_file ? "file_pages" : "anonymous_pages"),
				idle_at_the_end(toy, count_in(bin, "from_ns"), is_file) -
					(is_known(bin, "to_ns")
						 ? idle_at_the_end(toy, count_in(bin, "to_ns"),
								   is_file)
						 : 0));
	}
}

static void the_reports_figures_equal_brute_force(void **state)
{
	double refaults[2] = { 0 };
	size_t rows = 0, bins = 0;

	for (uint64_t seed = 1; seed <= 200; seed++) {
		struct file file;
		const struct toy *toy = record_toy(seed, seed % 4, &file);
		struct rewindable trace = { .path = file.path, .options.count_once = true };
		json_t *report, *row;
		size_t i;

		assert_ok(report_build(&trace, &(struct report_options){ .threads = 1 }, &report));
		json_array_foreach(json_object_get(report, "offload"), i, row)
		{
			struct truth truth = offload_by_brute_force(toy, count_in(row, "idle_ns"));

			assert_row_is(row, truth);
			refaults[0] += truth.refaults[0];
			refaults[1] += truth.refaults[1];
			rows++;
		}
		assert_bins_are_right(json_object_get(report, "idle_ages"), toy);
		bins += json_array_size(json_object_get(report, "idle_ages"));
		json_decref(report);
		rewindable_close(&trace);
		close(file.out.fd);
	}
	assert_true(rows > 900 && bins > 900);
	assert_true(refaults[0] > 10000 && refaults[1] > 10000);
}

/* The report's longest age is a day, so only short ones make the oldest cohorts merge. */
static void counts_stay_right_when_cohorts_merge(void **state)
{
	static const uint64_t ages_ns[] = { 2 * SECOND, 3 * SECOND };

	for (uint64_t seed = 1; seed <= 100; seed++) {
		struct file file;
		const struct toy *toy = record_toy(seed, true, &file);
		struct idle idle = { .cohorts = { .ages_ns = ages_ns, .age_count = 2 } };
		struct pagetrail_batch batch;
		struct source *source;

		assert_ok(trace_open(file.path, &(struct pagetrail_options){ .count_once = true },
				     &source));
		assert_true(count_once_keep_ages(source, &idle));
		while (source->next(source, &batch) > 0)
			assert_true(idle.cohorts.list.n < 20);
		for (size_t i = 0; i < 4; i++) {
			struct truth truth = offload_by_brute_force(toy, ages_ns[i / 2]);

			assert_near(idle.cohorts.totals[i / 2].idle_page_ns[i % 2],
				    truth.page_ns[i % 2], 0);
			assert_int_equal(idle.cohorts.totals[i / 2].refaults[i % 2],
					 truth.refaults[i % 2]);
		}
		source_free(source);
		idle_free(&idle);
		close(file.out.fd);
	}
}

/* Fills `listed` with the key of each page in the ranges, or returns the export's error. */
static int export_ranges(const struct file *file, uint64_t age_ns, struct map *listed)
{
	struct outfile out = { .fd = memfd_create("ranges", 0), .path = (char[]){ "ranges" } };
	FILE *text = fdopen(out.fd, "r");
	struct output output = { 0 };
	struct source *source;
	char line[80], *at;
	int error;

	assert_ok(trace_open(file->path, &(struct pagetrail_options){ 0 }, &source));
	assert_ok(output_init(&output, &out));
	error = ranges_write(source, "toy", &(struct range_options){ age_ns }, &output);
	rewind(text);
	if (fgets(line, sizeof(line), text))
		assert_string_equal(line, "pid,start,end\n");
	while (fgets(line, sizeof(line), text)) {
		uint32_t space = strtoul(line, &at, 10) - 100;
		uint64_t start = strtoull(at + 1, &at, 16), end = strtoull(at + 1, &at, 16);

		for (uint64_t page = start / 4096; page < end / 4096; page++)
			assert_ok(map_set(listed, page_key(space, page), 1));
	}
	output_free(&output);
	source_free(source);
	fclose(text);
	return error;
}

static void ranges_are_just_the_idle_resident_pages(void **state)
{
	uint64_t total = 0;

	for (uint64_t seed = 1; seed <= 300; seed++) {
		struct file file;
		const struct toy *toy = record_toy(seed, true, &file);
		uint64_t age_ns = (1 + seed % 9) * SECOND, wanted = 0;
		struct map listed = { 0 };

		assert_int_equal(export_ranges(&file, age_ns, &listed),
				 is_idle(toy, 0, LAST, age_ns) ? 0 : -ERANGE);
		for (size_t i = 0; i < (size_t)PROCESSES * 2 * PAGES; i++) {
			const struct toy_process *process = &toy->processes[i % PROCESSES];
			uint32_t id = process->id[i / PROCESSES];

			if (!has_bit(toy->resident_in[id], LAST) || !is_idle(toy, id, LAST, age_ns))
				continue;
			assert_true(map_get(&listed, page_key(process->space,
							      page_of(process, i / PROCESSES))));
			wanted++;
		}
		assert_int_equal(listed.count, wanted);
		total += wanted;
		map_free(&listed);
		close(file.out.fd);
	}
	assert_true(total > 2000);
}

/* A process touches all of its 100 pages at first, and ends within the last of 5 intervals. */
static void record_an_ending(struct file *file)
{
	struct pagetrail_mapping heap = { .end = 100 * UINT64_C(4096), .path = "", .build_id = "" };
	struct trace_header header = header_new("test");
	struct sink *writer = open_file(file);
	struct pageset set = { 0 };

	header.has_snapshots = header.has_time = header.has_processes = header.has_residency = true;
	header.order = ORDER_STRIDE;
	header.interval_ns = SECOND;
	assert_ok(writer->begin(writer, &header));
	assert_ok(pageset_add_run(&set, 0, 100));
	for (uint64_t i = 0; i < 5; i++, set.n = 0) {
		struct pagetrail_process process = { .accessed = i ? 0 : 100, .resident = 100 };
		struct pagetrail_snapshot snapshot = { .index = i,
						       .sample = 1,
						       .interval_ns = SECOND,
						       .accessed = process.accessed,
						       .resident = 100 };
		struct pagetrail_space space = { .pid = 7,
						 .name = "",
						 .mapping_count = 1,
						 .mappings = &heap,
						 .extent_count = i < 4,
						 .extents = &(struct pagetrail_extent){ 0, 100 } };
		struct pagetrail_batch batch = { .tick = i ? 100 : 0,
						 .span = process.accessed,
						 .time_ns = (i + 1) * SECOND,
						 .snapshot = &snapshot,
						 .process_count = 1,
						 .processes = &process };

		assert_ok(space_new(&space, &process.space));
		assert_ok(writer_put_set(writer, &batch, &set));
		space_release(process.space);
	}
	assert_ok(writer->finish(writer));
	sink_free(writer);
	free(set.v);
}

static void the_pages_of_an_ended_process_are_neither_idle_nor_untouched(void **state)
{
	struct file file;
	struct rewindable trace = { .path = file.path, .options.count_once = true };
	json_t *report, *untouched, *whole;
	char *notes;

	record_an_ending(&file);
	assert_ok(report_build(&trace, &(struct report_options){ .threads = 1 }, &report));
	untouched = json_object_get(report, "untouched");
	whole = json_array_get(untouched, json_array_size(untouched) - 1);
	assert_true(is_known(whole, "pages"));
	assert_int_equal(count_in(whole, "pages"), 0);
	assert_int_equal(json_array_size(json_object_get(report, "idle_ages")), 0);
	notes = json_dumps(json_object_get(report, "offload_notes"), 0);
	assert_non_null(strstr(notes, "--end chooses an earlier time"));
	free(notes);
	json_decref(report);
	rewindable_close(&trace);
	close(file.out.fd);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_reports_figures_equal_brute_force),
		cmocka_unit_test(counts_stay_right_when_cohorts_merge),
		cmocka_unit_test(ranges_are_just_the_idle_resident_pages),
		cmocka_unit_test(the_pages_of_an_ended_process_are_neither_idle_nor_untouched),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

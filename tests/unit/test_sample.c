/* The sampling rule, the choice of a sample, and traces that hold one. */
#include "capture/sampler.h"
#include "formats/open.h"
#include "trace/sample.h"
#include "trace/writer.h"

#include "support.h"

#include <math.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE DEFAULT_PAGE_SIZE
#define HEAP_FIRST UINT64_C(0x10003)
#define HEAP_PAGES UINT64_C(20000)

static const struct pagetrail_space *one_mapping(uint64_t first, uint64_t pages, uint64_t offset,
						 uint64_t inode)
{
	struct pagetrail_mapping mapping = {
		first * PAGE, (first + pages) * PAGE, offset * PAGE, 3, "", ""
	};
	struct pagetrail_object object = { inode ? 8 : 0, inode };
	const struct pagetrail_space *space;

	assert_ok(space_new(
		&(struct pagetrail_space){
			.name = "", .mapping_count = 1, .mappings = &mapping, .objects = &object },
		&space));
	return space;
}

static void each_block_has_one_page_and_the_list_agrees(void **state)
{
	static const uint64_t sizes[] = { 1, 2, 3, 10, 16, 100, 513, 2048 };
	const struct pagetrail_space *space = one_mapping(HEAP_FIRST, HEAP_PAGES, 0, 0);

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct sample_rule rule = { sizes[i], i };
		struct pageset listed = { 0 };

		assert_ok(
			sample_list(rule, space, 0, HEAP_FIRST, HEAP_FIRST + HEAP_PAGES, &listed));
		for (uint64_t page = HEAP_FIRST; page < HEAP_FIRST + HEAP_PAGES; page++) {
			assert_int_equal(pageset_contains(&listed, page),
					 sample_contains(rule, space, page));
			if (page % sizes[i] == 0 && page + sizes[i] <= HEAP_FIRST + HEAP_PAGES)
				assert_int_equal(
					pageset_count_range(&listed, page, page + sizes[i]), 1);
		}
		free(listed.v);
	}
	space_release(space);
}

static void a_sparser_sample_lies_within_a_denser(void **state)
{
	for (uint64_t denser = 1; denser <= 24; denser++) {
		for (uint64_t sparser = denser; sparser <= 96; sparser++) {
			bool is_within = true;

			for (uint64_t page = 0; page < 20000; page++)
				is_within &= !sample_contains((struct sample_rule){ sparser, 5 },
							      NULL, page) ||
					     sample_contains((struct sample_rule){ denser, 5 },
							     NULL, page);
			assert_int_equal(sample_is_nested(denser, sparser), is_within);
		}
	}
}

static void every_process_picks_the_same_pages_of_a_file(void **state)
{
	const struct pagetrail_space *one = one_mapping(1000, 4000, 0, 77),
				     *other = one_mapping(90001, 3000, 700, 77),
				     *another_file = one_mapping(1000, 4000, 0, 78);
	struct sample_rule rule = { 16, 0 };
	size_t in_both_files = 0;

	for (uint64_t page = 700; page < 3700; page++) {
		assert_int_equal(sample_contains(rule, one, 1000 + page),
				 sample_contains(rule, other, 90001 + page - 700));
		in_both_files += sample_contains(rule, one, 1000 + page) &&
				 sample_contains(rule, another_file, 1000 + page);
	}
	assert_in_range(in_both_files, 1, 30);
	space_release(one);
	space_release(other);
	space_release(another_file);
}

/* A stride of N is the worst case: each block then has one chance in N. */
static void no_stride_is_missed_and_the_margin_holds(void **state)
{
	size_t cases = 0, covered = 0;

	for (uint64_t stride = 1; stride <= 256; stride *= 2) {
		for (uint64_t seed = 0; seed < 40; seed++, cases++) {
			double count = 0;

			for (uint64_t i = 0; i < 8000; i++)
				count += sample_contains((struct sample_rule){ 32, seed }, NULL,
							 seed + i * stride);
			assert_in_range(count, 250 * 0.7, 250 * 1.3);
			covered += fabs(32 * count - 8000) <= sample_margin(32, count);
		}
	}
	assert_true(covered >= cases * 9 / 10);
}

static void the_choice_is_the_densest_that_fits_and_can_be_trusted(void **state)
{
	for (uint64_t round = 0, seed = 3; round < 5000; round++) {
		double bit = pow(10, 1 + 3 * random_unit(&seed));
		struct prices prices = {
			.bit = bit, .interrupt = 3 * bit, .range = 6 * bit, .entry = 200, .lock = 40
		};
		struct sampler sampler = { &prices, round % 2 };
		double resident = pow(2, 8 + 20 * random_unit(&seed)),
		       affordable = pow(10, 5 + 5 * random_unit(&seed));
		struct demand demand = { resident, resident * pow(random_unit(&seed), 4) };
		uint64_t chosen = sampler_choose(&sampler, &demand, 1, affordable);
		double cost = sampler_cost_ns(&sampler, &demand, chosen);

		assert_true(chosen == 1 || resident / (double)chosen >= SAMPLE_TRUSTED_PAGES);
		for (uint64_t denser = 1; denser < chosen; denser *= 2)
			assert_true(sampler_cost_ns(&sampler, &demand, denser) > cost);
		assert_true(chosen == 1 || sampler_cost_ns(&sampler, &demand, 1) > affordable);
		/* If it does not fit, nothing that can be trusted is much cheaper. */
		assert_true(cost <= affordable ||
			    sampler_cost_ns(&sampler, &demand, sampler_sparsest(&demand)) >
				    0.7 * cost);
	}
}

/*
 * Twelve snapshots of the heap's first (i + 1) * 1,000 pages. The sample doubles after every four.
 */
static struct u8s write_thinning_trace(bool is_whole)
{
	const struct pagetrail_space *space = one_mapping(HEAP_FIRST, HEAP_PAGES, 0, 0);
	struct outfile file = { .fd = memfd_create("trace", 0) };
	struct trace_header header = header_new("test");
	struct pageset set = { 0 };
	struct u8s bytes = { 0 };
	struct sink *writer;

	header.has_snapshots = header.has_time = header.has_processes = header.sample_varies = true;
	header.order = ORDER_LINEAR;
	header.interval_ns = SECOND;
	header.sample = 4;
	header.sample_seed = 9;
	assert_ok(writer_new(&file, &writer));
	assert_ok(writer->begin(writer, &header));
	for (uint64_t i = 0, tick = 0; i < 12; i++, tick += pageset_count(&set)) {
		struct pagetrail_snapshot snapshot = { .index = i,
						       .sample = 4 << i / 4,
						       .interval_ns = SECOND,
						       .observed_ns = SECOND - i,
						       .cost = { SECOND + i, 10 * i, 20 * i,
								 30 * i } };
		struct pagetrail_process process = { space };

		set.n = 0;
		assert_ok(sample_list((struct sample_rule){ snapshot.sample, 9 }, space, 0,
				      HEAP_FIRST, HEAP_FIRST + (i + 1) * 1000, &set));
		snapshot.accessed = process.accessed = pageset_count(&set);
		snapshot.resident = process.resident = HEAP_PAGES / snapshot.sample;
		assert_ok(writer_put_set(writer,
					 &(struct pagetrail_batch){ .tick = tick,
								    .span = snapshot.accessed,
								    .time_ns = (i + 1) * SECOND,
								    .snapshot = &snapshot,
								    .process_count = 1,
								    .processes = &process },
					 &set));
	}
	assert_ok(is_whole ? writer->finish(writer) : writer_sync(writer));
	assert_ok(vec_extend(&bytes, file.size));
	assert_int_equal(pread(file.fd, bytes.v, bytes.n, 0), bytes.n);
	sink_free(writer);
	close(file.fd);
	space_release(space);
	free(set.v);
	return bytes;
}

static void assert_reads_as_its_sparsest(int fd)
{
	struct pagetrail_batch batch;
	struct source *source;
	struct input *input;
	uint64_t i = 0;

	assert_ok(input_adopt(fd, &input));
	assert_ok(trace_open_input(input, "trace", &(struct pagetrail_options){ 0 }, &source));
	assert_int_equal(source->header.sample, 16);
	for (; source->next(source, &batch) > 0; i++) {
		size_t at = 0;

		for (uint64_t page = HEAP_FIRST; page < HEAP_FIRST + (i + 1) * 1000; page++) {
			if (!sample_contains((struct sample_rule){ 16, 9 }, NULL, page))
				continue;
			assert_true(at < batch.count);
			assert_int_equal(batch.pages[at++], page);
		}
		assert_int_equal(batch.count, at);
		assert_int_equal(batch.snapshot->accessed, at);
		assert_int_equal(batch.processes[0].accessed, at);
		assert_int_equal(batch.snapshot->resident, HEAP_PAGES / 16);
		assert_int_equal(batch.snapshot->observed_ns, SECOND - i);
		assert_memory_equal(
			&batch.snapshot->cost,
			(&(struct pagetrail_cost){ SECOND + i, 10 * i, 20 * i, 30 * i }),
			sizeof(struct pagetrail_cost));
	}
	assert_int_equal(i, 12);
	source_free(source);
}

static void a_thinned_trace_reads_as_its_sparsest_sample_even_cut_or_piped(void **state)
{
	for (int is_whole = 0; is_whole < 2; is_whole++) {
		struct u8s bytes = write_thinning_trace(is_whole);
		int file = memfd_create("trace", 0), ends[2];

		assert_int_equal(pwrite(file, bytes.v, bytes.n, 0), bytes.n);
		assert_reads_as_its_sparsest(file);
		assert_int_equal(pipe(ends), 0);
		assert_int_equal(write(ends[1], bytes.v, bytes.n), bytes.n);
		close(ends[1]);
		assert_reads_as_its_sparsest(ends[0]);
		free(bytes.v);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_block_has_one_page_and_the_list_agrees),
		cmocka_unit_test(a_sparser_sample_lies_within_a_denser),
		cmocka_unit_test(every_process_picks_the_same_pages_of_a_file),
		cmocka_unit_test(no_stride_is_missed_and_the_margin_holds),
		cmocka_unit_test(the_choice_is_the_densest_that_fits_and_can_be_trusted),
		cmocka_unit_test(a_thinned_trace_reads_as_its_sparsest_sample_even_cut_or_piped),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "formats/open.h"
#include "trace/frame.h"
#include "trace/writer.h"

#include "support.h"

#include <sys/mman.h>
#include <unistd.h>

/* A file in memory, with a digest of each snapshot that went into it. */
struct sample {
	struct u8s bytes;
	struct u64s digests;
	struct u64s synced_bytes; /* for each snapshot, the size of the file once it was durable */
};

struct reading {
	int error;
	struct trace_status status;
	struct u64s digests;
};

static uint64_t digest(const struct pagetrail_batch *batch)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	uint64_t fields[] = { batch->span,	     batch->time_ns,	 snapshot->index,
			      snapshot->interval_ns, snapshot->cost_ns,	 snapshot->blind_ns,
			      snapshot->accessed,    snapshot->resident, snapshot->unclearable,
			      snapshot->skipped,     snapshot->flags };
	uint64_t hash = 0;

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		hash = mix64(hash + fields[i] + 1);
	for (size_t i = 0; i < batch->count; i++)
		hash = mix64(hash + batch->pages[i]);
	for (size_t i = 0; i < snapshot->huge_count; i++)
		hash = mix64(hash + snapshot->huge[i]);
	for (const struct pagetrail_process *process = batch->processes;
	     process < batch->processes + batch->process_count; process++) {
		hash = hash_text(hash + process->space->pid + process->resident,
				 process->space->name);
		for (const struct pagetrail_mapping *mapping = process->space->mappings;
		     mapping < process->space->mappings + process->space->mapping_count; mapping++)
			hash = hash_text(hash_text(hash + mapping->start + 3 * mapping->end +
							   5 * mapping->offset +
							   mapping->permissions,
						   mapping->path),
					 mapping->build_id);
	}
	return hash;
}

static const struct pagetrail_space *random_space(uint64_t *seed, uint32_t id)
{
	struct pagetrail_mapping mappings[6];
	struct pagetrail_space model = { .id = id,
					 .pid = 100 + id,
					 .name = random_below(seed, 9) ? "a\xff" : "b",
					 .mappings = mappings };
	const struct pagetrail_space *space;

	for (uint64_t i = 0; i < ARRAY_SIZE(mappings); i++)
		if (random_below(seed, 4))
			mappings[model.mapping_count++] = (struct pagetrail_mapping){
				i << 30,
				(i << 30) + 4096 * (1 + random_below(seed, 2)),
				i,
				5,
				i % 2 ? "/lib/x\n" : "",
				i % 2 ? "abcd" : ""
			};
	assert_ok(space_new(&model, &space));
	return space;
}

static void change_pages(uint64_t *seed, struct pageset *set)
{
	static const uint64_t bases[] = { 0, 60, UINT64_C(1) << 45, UINT64_MAX - 400 };
	struct pageset change = { 0 };

	assert_ok(pageset_add_run(&change, bases[random_below(seed, 4)] + random_below(seed, 201),
				  1 + random_below(seed, 1 + random_below(seed, 200))));
	assert_ok(pageset_update(set, SET_SYMMETRIC_DIFFERENCE, &change));
	free(change.v);
}

static void write_snapshots(struct sink *writer, struct outfile *file,
			    const struct trace_header *header, size_t count, struct sample *sample)
{
	struct held_batch held = { .has_snapshot = true };
	struct pageset set = { 0 };
	struct u64s keys = { 0 };
	uint64_t seed = count;

	for (uint64_t i = 0; i < count; i++) {
		struct pagetrail_batch batch;

		change_pages(&seed, &set);
		assert_ok(order_scan(header->order, header->seed, i, &set, &keys));
		if (i % 3 == 0) {
			processes_clear(&held.processes);
			for (uint32_t id = i % 2; id < 3; id++)
				assert_ok(vec_push(&held.processes,
						   (struct pagetrail_process){
							   random_space(&seed, id), i, i * id }));
		}
		held.huge.n = 0;
		if (i % 4)
			assert_ok(vec_push(&held.huge, 512 * (i % 4)));
		held.tick += held.span;
		held.span = keys.n + i % 2;
		held.time_ns = (i + 1) * MILLISECOND;
		held.snapshot = (struct pagetrail_snapshot){ i,	    900 + i, 70 + i % 7,
							     i % 5, keys.n,  9000 - i % 50,
							     i % 3, i % 2,   i % 32 };
		batch = held_batch_view(&held);
		batch.pages = keys.v;
		batch.count = keys.n;
		assert_ok(writer->put(writer, &batch));
		assert_ok(vec_push(&sample->digests, digest(&batch)));
		if (i % 5 == 4 || i + 1 == count)
			for (assert_true(writer_sync(writer) == 0); sample->synced_bytes.n <= i;)
				assert_ok(vec_push(&sample->synced_bytes, file->size));
	}
	held_batch_free(&held);
	free(set.v);
	free(keys.v);
}

static struct sample make_sample(size_t snapshots, enum order order)
{
	struct outfile file = { .fd = memfd_create("trace", 0), .is_stream = true };
	struct trace_header header = header_new("test");
	struct sample sample = { 0 };
	struct sink *writer;

	header.has_snapshots = header.has_time = header.has_processes = true;
	header.order = order;
	header.seed = 77;
	assert_ok(writer_new(&file, &writer));
	assert_ok(writer->begin(writer, &header));
	write_snapshots(writer, &file, &header, snapshots, &sample);
	assert_ok(writer->finish(writer));
	sink_free(writer);
	assert_ok(vec_extend(&sample.bytes, file.size));
	assert_int_equal(pread(file.fd, sample.bytes.v, file.size, 0), file.size);
	close(file.fd);
	return sample;
}

static void sample_free(struct sample *sample)
{
	free(sample->bytes.v);
	free(sample->digests.v);
	free(sample->synced_bytes.v);
}

static int collect_digest(void *context, const struct pagetrail_batch *batch)
{
	return vec_push((struct u64s *)context, batch->snapshot ? digest(batch) : 0);
}

static struct reading read_bytes(const uint8_t *bytes, size_t size,
				 struct pagetrail_options options)
{
	int fd = memfd_create("trace", 0);
	struct reading reading = { 0 };
	struct source *source;
	struct input *input;

	assert_ok(write_all(fd, bytes, size));
	lseek(fd, 0, SEEK_SET);
	assert_ok(input_adopt(fd, &input));
	reading.error = trace_open_input(input, "sample.ptrail", &options, &source);
	if (reading.error < 0)
		return reading;
	reading.error = source_each(source, collect_digest, &reading.digests);
	reading.status = source->status;
	source_free(source);
	return reading;
}

static void assert_read(struct reading reading, const struct sample *sample, size_t first,
			size_t count)
{
	assert_ok(reading.error);
	assert_int_equal(reading.digests.n, count);
	for (size_t i = 0; i < reading.digests.n; i++)
		assert_int_equal(reading.digests.v[i], sample->digests.v[first + i]);
	free(reading.digests.v);
}

static void every_order_reads_back_as_written(void **state)
{
	for (enum order order = ORDER_EXPLICIT; order <= ORDER_RANDOM; order++) {
		struct sample sample = make_sample(300, order);
		struct reading reading =
			read_bytes(sample.bytes.v, sample.bytes.n, (struct pagetrail_options){ 0 });

		assert_false(reading.status.truncated);
		assert_read(reading, &sample, 0, 300);
		sample_free(&sample);
	}
}

static void a_cut_at_any_byte_keeps_what_was_durable(void **state)
{
	struct sample sample = make_sample(22, ORDER_STRIDE);
	size_t header_end = ENVELOPE_SIZE + load_le32(sample.bytes.v + 8), durable = 0;

	for (size_t size = 0; size < sample.bytes.n; size++) {
		struct reading reading =
			read_bytes(sample.bytes.v, size, (struct pagetrail_options){ 0 });

		while (durable < sample.synced_bytes.n && sample.synced_bytes.v[durable] <= size)
			durable++;
		if (size < header_end) {
			assert_int_equal(reading.error, -EBADMSG);
			continue;
		}
		assert_true(reading.status.truncated);
		assert_read(reading, &sample, 0, durable);
	}
	sample_free(&sample);
}

/* zstd ignores a few bits of its own; every other change must be an error. */
static void damage_at_any_byte_is_never_a_shorter_trace(void **state)
{
	struct sample sample = make_sample(22, ORDER_STRIDE);
	size_t unnoticed = 0;

	for (size_t at = 0; at < sample.bytes.n; at++) {
		for (unsigned skip = 0; skip < 2; skip++) {
			struct reading reading;

			sample.bytes.v[at] ^= 1U << at % 8;
			reading = read_bytes(sample.bytes.v, sample.bytes.n,
					     (struct pagetrail_options){ .skip_damaged = skip });
			sample.bytes.v[at] ^= 1U << at % 8;
			if (reading.error < 0 || reading.status.lost_frames) {
				assert_true(reading.error < 0 ||
					    (skip && reading.digests.n >= 22 - 5));
				free(reading.digests.v);
				continue;
			}
			unnoticed++;
			assert_read(reading, &sample, 0, 22);
		}
	}
	assert_true(unnoticed < sample.bytes.n / 20);
	sample_free(&sample);
}

static void a_missing_frame_is_noticed(void **state)
{
	struct sample sample = make_sample(22, ORDER_STRIDE);
	size_t from = sample.synced_bytes.v[4], to = sample.synced_bytes.v[9];
	struct reading reading;

	memmove(sample.bytes.v + from, sample.bytes.v + to, sample.bytes.n - to);
	reading = read_bytes(sample.bytes.v, sample.bytes.n - (to - from),
			     (struct pagetrail_options){ 0 });
	assert_int_equal(reading.error, -EBADMSG);
	free(reading.digests.v);
	sample_free(&sample);
}

static void zeros_left_by_a_power_failure_are_a_cut(void **state)
{
	struct sample sample = make_sample(22, ORDER_STRIDE);

	for (size_t into_frame = 0; into_frame < 60; into_frame += 59) {
		size_t from = sample.synced_bytes.v[into_frame ? 9 : 14] + into_frame;
		struct reading reading;

		memset(sample.bytes.v + from, 0, sample.bytes.n - from);
		reading =
			read_bytes(sample.bytes.v, sample.bytes.n, (struct pagetrail_options){ 0 });
		assert_true(reading.status.truncated);
		assert_read(reading, &sample, 0, into_frame ? 10 : 15);
	}
	sample_free(&sample);
}

/* Damage early in the file would stop any reader that decoded it. */
static void a_seek_passes_over_earlier_frames(void **state)
{
	struct sample sample = make_sample(7000, ORDER_STRIDE);
	struct pagetrail_options minute = { .start_ns = 5001 * MILLISECOND,
					    .end_ns = 5101 * MILLISECOND };

	assert_read(read_bytes(sample.bytes.v, sample.synced_bytes.v[6000], minute), &sample, 5000,
		    100);
	memset(sample.bytes.v + sample.synced_bytes.v[10], 0xee,
	       sample.synced_bytes.v[4000] - sample.synced_bytes.v[10]);
	assert_read(read_bytes(sample.bytes.v, sample.bytes.n, minute), &sample, 5000, 100);
	sample_free(&sample);
}

static void ordered_traces_survive_a_full_dictionary(void **state)
{
	struct outfile file = { .fd = memfd_create("trace", 0) };
	uint64_t seed = 11;
	struct string string = string_random(&seed, 1500000, 3000000, true), back;
	struct source *source = string_source(&string, BATCH_REFERENCES);
	struct input *input;
	struct sink *writer;

	assert_ok(writer_new(&file, &writer));
	assert_ok(pump(source, writer));
	sink_free(writer);
	source_free(source);
	lseek(file.fd, 0, SEEK_SET);
	assert_ok(input_adopt(file.fd, &input));
	assert_ok(trace_open_input(input, "sample", &(struct pagetrail_options){ 0 }, &source));
	back = string_collect(source);
	assert_int_equal(back.list.pages.n, string.span);
	assert_memory_equal(back.list.pages.v, string.list.pages.v, string.span * sizeof(uint64_t));
	assert_memory_equal(back.list.writes.v, string.list.writes.v, string.span);
	string_free(&string);
	string_free(&back);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_order_reads_back_as_written),
		cmocka_unit_test(a_cut_at_any_byte_keeps_what_was_durable),
		cmocka_unit_test(damage_at_any_byte_is_never_a_shorter_trace),
		cmocka_unit_test(a_missing_frame_is_noticed),
		cmocka_unit_test(zeros_left_by_a_power_failure_are_a_cut),
		cmocka_unit_test(a_seek_passes_over_earlier_frames),
		cmocka_unit_test(ordered_traces_survive_a_full_dictionary),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

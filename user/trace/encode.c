/* Encodes batches into a frame. encode_spaces.c has the records of their address spaces. */
#include "trace/codec.h"

void encoder_start_frame(struct encoder *encoder, bool is_key)
{
	struct buffer *out = &encoder->out;

	if (is_key)
		space_table_clear(&encoder->spaces);
	history_clear(&encoder->history);
	map_clear(&encoder->dictionary);
	encoder->dictionary_full = false;
	put_varint(out, encoder->position.number++);
	put_byte(out, is_key);
	put_varint(out, encoder->position.tick);
	put_varint(out, encoder->position.time);
	put_varint(out, encoder->position.snapshot);
	put_varint(out, encoder->position.sample);
}

/* Stores the set itself or its difference from the previous one, whichever has fewer runs. */
static int put_changing_set(struct encoder *encoder, const struct pageset *set,
			    struct pageset *previous)
{
	bool as_difference;

	if (pageset_count(set) > SNAPSHOT_PAGES_MAX)
		return fail(E2BIG, "a snapshot can hold at most %" PRIu64 " pages",
			    SNAPSHOT_PAGES_MAX);
	TRY(pageset_combine(&encoder->difference, set, SET_SYMMETRIC_DIFFERENCE, previous));
	as_difference = pageset_count_runs(&encoder->difference) < pageset_count_runs(set) &&
			pageset_count(&encoder->difference) <= SNAPSHOT_PAGES_MAX;
	put_byte(&encoder->out, as_difference);
	put_set(&encoder->out, as_difference ? &encoder->difference : set);
	return pageset_copy(previous, set);
}

static void put_change(struct buffer *out, uint64_t value, uint64_t *previous)
{
	put_varint(out, zigzag(value - *previous));
	*previous = value;
}

static int put_snapshot(struct encoder *encoder, const struct pagetrail_batch *batch,
			uint64_t elapsed)
{
	const struct pagetrail_snapshot *snapshot = batch->snapshot;
	uint64_t unit = encoder->header.time_unit_ns;
	struct buffer *out = &encoder->out;

	put_change(out, snapshot->index, &encoder->position.snapshot);
	encoder->position.snapshot++;
	put_varint(out, zigzag(snapshot->interval_ns / unit - elapsed));
	put_varint(out, snapshot->cost_ns / unit);
	put_varint(out, snapshot->blind_ns / unit);
	put_varint(out, zigzag(batch->span - snapshot->accessed));
	put_change(out, snapshot->resident, &encoder->history.resident);
	put_varint(out, snapshot->unclearable);
	put_varint(out, snapshot->skipped);
	put_varint(out, snapshot->flags);
	encoder->set.n = 0;
	for (size_t i = 0; i < snapshot->huge_count; i++)
		TRY(pageset_add(&encoder->set, snapshot->huge[i] / PAGETRAIL_HUGE_PAGES));
	return put_changing_set(encoder, &encoder->set, &encoder->history.huge);
}

/* Moves the scratch buffer's content into a section. */
static void add_section(struct encoder *encoder, enum section_tag tag)
{
	put_varint(&encoder->sections, tag);
	put_varint(&encoder->sections, encoder->scratch.n);
	put_bytes(&encoder->sections, encoder->scratch.v, encoder->scratch.n);
	encoder->scratch.n = 0;
}

static void build_sections(struct encoder *encoder, const struct pagetrail_snapshot *snapshot)
{
	uint64_t unit = encoder->header.time_unit_ns, interval = snapshot->interval_ns / unit;
	struct buffer *content = &encoder->scratch;

	content->n = 0;
	if (snapshot->cost.period_ns) {
		put_varint(content, zigzag(snapshot->cost.period_ns / unit - interval));
		put_varint(content, snapshot->cost.target_ns / unit);
		put_varint(content, snapshot->cost.recorder_ns / unit);
		put_varint(content, snapshot->cost.target_cpu_ns / unit);
		add_section(encoder, SECTION_COST);
	}
	if (snapshot->surge) {
		put_varint(content, snapshot->surge);
		add_section(encoder, SECTION_SURGE);
	}
	if (snapshot->counters.flags) {
		put_varint(content, snapshot->counters.flags);
		put_varint(content, snapshot->counters.kernel);
		put_varint(content, snapshot->counters.swapped);
		put_varint(content, snapshot->counters.shared);
		put_varint(content, snapshot->counters.unmapped_cache);
		put_varint(content, snapshot->counters.open_files);
		put_varint(content, snapshot->counters.read);
		put_varint(content, snapshot->counters.refaults);
		add_section(encoder, SECTION_COUNTERS);
	}
	if (snapshot->observed_ns && snapshot->observed_ns / unit != interval) {
		put_varint(content, zigzag(snapshot->observed_ns / unit - interval));
		add_section(encoder, SECTION_OBSERVED);
	}
}

static int build_sharing_sections(struct encoder *encoder, const struct pagetrail_batch *batch)
{
	uint64_t *previous = encoder->history.resident_by_kind;

	encoder->scratch.n = encoder->set.n = 0;
	if (batch->snapshot && memcmp(previous, batch->snapshot->resident_by_kind,
				      sizeof(batch->snapshot->resident_by_kind)) != 0) {
		for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
			put_change(&encoder->scratch, batch->snapshot->resident_by_kind[kind],
				   &previous[kind]);
		add_section(encoder, SECTION_KINDS);
	}
	if (!batch->freed_count)
		return 0;
	if (batch->freed_count > SNAPSHOT_PAGES_MAX)
		return fail(E2BIG, "a snapshot can free at most %" PRIu64 " pages",
			    SNAPSHOT_PAGES_MAX);
	for (size_t i = 0; i < batch->freed_count; i++)
		TRY(pageset_add(&encoder->set, batch->freed[i]));
	put_set(&encoder->scratch, &encoder->set);
	add_section(encoder, SECTION_FREED);
	return 0;
}

static int put_processes(struct encoder *encoder, const struct pagetrail_batch *batch)
{
	struct u64s *counts = &encoder->history.counts;
	uint32_t previous = 0;

	TRY(vec_extend(counts, 2 * batch->process_count));
	put_varint(&encoder->out, batch->process_count);
	for (size_t i = 0; i < batch->process_count; i++) {
		const struct pagetrail_process *process = &batch->processes[i];

		put_varint(&encoder->out, process->space->id - previous);
		previous = process->space->id;
		put_change(&encoder->out, process->accessed, &counts->v[2 * i]);
		put_change(&encoder->out, process->resident, &counts->v[2 * i + 1]);
	}
	return 0;
}

static int put_sets(struct encoder *encoder, const struct pagetrail_batch *batch,
		    const struct pageset *set)
{
	struct u64s *keys = &encoder->keys;

	put_byte(&encoder->out, CODING_SET);
	if (!set) {
		keys->n = 0;
		TRY(vec_append(keys, batch->pages, batch->count));
		TRY(pageset_from_keys(&encoder->set, keys->v, keys->n));
		set = &encoder->set;
	}
	TRY(put_changing_set(encoder, set, &encoder->history.pages));
	if (!batch->writes)
		return 0;
	keys->n = 0;
	for (size_t i = 0; i < batch->count; i++)
		if (batch->writes[i])
			TRY(vec_push(keys, batch->pages[i]));
	TRY(pageset_from_keys(&encoder->set, keys->v, keys->n));
	return put_changing_set(encoder, &encoder->set, &encoder->history.writes);
}

static int put_deltas(struct buffer *out, const uint64_t *values, size_t count)
{
	uint64_t previous = 0;
	uint8_t *at;

	TRY(vec_reserve(out, out->n + count * VARINT_MAX));
	at = out->v + out->n;
	for (size_t i = 0; i < count; previous = values[i++])
		at = store_varint(at, zigzag(values[i] - previous));
	out->n = at - out->v;
	return 0;
}

/* Leaves two-byte codes in `scratch` and new pages in `keys`, unless the dictionary fills. */
static int assign_codes(struct encoder *encoder, const struct pagetrail_batch *batch)
{
	struct map *dictionary = &encoder->dictionary;

	encoder->keys.n = 0;
	TRY(vec_reserve(&encoder->scratch, 2 * batch->count));
	TRY(map_reserve(dictionary, dictionary->count + 1));
	for (size_t i = 0; i < batch->count; i++) {
		struct map_entry *entry = map_probe(dictionary, batch->pages[i]);
		uint64_t code = entry->value;

		if (unlikely(!code)) {
			encoder->dictionary_full = dictionary->count == DICTIONARY_MAX;
			if (encoder->dictionary_full)
				return 0;
			code = dictionary->count + 1;
			map_fill(dictionary, entry, batch->pages[i], code);
			TRY(map_reserve(dictionary, dictionary->count + 1));
			TRY(vec_push(&encoder->keys, batch->pages[i]));
		}
		store_le(encoder->scratch.v + 2 * i, code - 1, 2);
	}
	return 0;
}

static int put_sequence(struct encoder *encoder, const struct pagetrail_batch *batch)
{
	struct buffer *out = &encoder->out;

	if (!encoder->dictionary_full)
		TRY(assign_codes(encoder, batch));
	put_byte(out, encoder->dictionary_full ? CODING_DELTA : CODING_DICTIONARY);
	put_varint(out, batch->count);
	if (encoder->dictionary_full) {
		TRY(put_deltas(out, batch->pages, batch->count));
	} else {
		put_varint(out, encoder->keys.n);
		TRY(put_deltas(out, encoder->keys.v, encoder->keys.n));
		put_bytes(out, encoder->scratch.v, 2 * batch->count);
	}
	if (batch->writes)
		put_bytes(out, batch->writes, batch->count);
	for (size_t i = 0; batch->ticks && i < batch->count; i++)
		put_varint(out, batch->ticks[i] - (i ? batch->ticks[i - 1] : batch->tick));
	return 0;
}

int encode_batch(struct encoder *encoder, const struct pagetrail_batch *batch,
		 const struct pageset *set)
{
	uint64_t elapsed = batch->time_ns / encoder->header.time_unit_ns - encoder->position.time;
	struct buffer *out = &encoder->out;

	for (size_t i = 0; i < batch->process_count; i++)
		TRY(encode_space(encoder, batch->processes[i].space));
	encoder->sections.n = 0;
	if (batch->snapshot)
		build_sections(encoder, batch->snapshot);
	TRY(build_sharing_sections(encoder, batch));
	put_byte(out, RECORD_BATCH);
	put_byte(out, (batch->snapshot ? BATCH_SNAPSHOT : 0) | (batch->writes ? BATCH_WRITES : 0) |
			      (batch->ticks ? BATCH_TICKS : 0) |
			      (batch->process_count ? BATCH_PROCESSES : 0) |
			      (encoder->sections.n ? BATCH_SECTIONS : 0));
	put_change(out, batch->span, &encoder->history.span);
	put_varint(out, elapsed);
	encoder->position.tick += batch->span;
	encoder->position.time += elapsed;
	if (batch->snapshot)
		TRY(put_snapshot(encoder, batch, elapsed));
	if (batch->process_count)
		TRY(put_processes(encoder, batch));
	if (encoder->sections.n) {
		put_bytes(out, encoder->sections.v, encoder->sections.n);
		put_varint(out, SECTION_END);
	}
	if (batch->snapshot && encoder->header.order != ORDER_EXPLICIT)
		TRY(put_sets(encoder, batch, set));
	else
		TRY(put_sequence(encoder, batch));
	TRY(buffer_status(&encoder->scratch));
	TRY(buffer_status(&encoder->sections));
	return buffer_status(out);
}

void encoder_free(struct encoder *encoder)
{
	history_free(&encoder->history);
	space_table_free(&encoder->spaces);
	map_free(&encoder->dictionary);
	free(encoder->set.v);
	free(encoder->difference.v);
	free(encoder->keys.v);
	free(encoder->scratch.v);
	free(encoder->sections.v);
	free(encoder->out.v);
}

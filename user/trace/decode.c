/* Decodes a frame's batches. decode_spaces.c has the records of their address spaces. */
#include "trace/decode.h"

#include "trace/sample.h"

static uint64_t get_change(struct cursor *in, uint64_t *previous)
{
	*previous += unzigzag(get_varint(in));
	in->failed |= *previous > POSITION_MAX;
	return *previous;
}

int decoder_start_frame(struct decoder *decoder, const struct u8s *content)
{
	struct frame_start *position = &decoder->position;
	struct cursor *in = &decoder->in;

	*in = (struct cursor){ .at = content->v + 1, .end = content->v + content->n };
	position->number = get_bounded(in, POSITION_MAX);
	position->is_key = get_byte(in);
	position->tick = get_bounded(in, POSITION_MAX);
	position->time = get_bounded(in, POSITION_MAX / decoder->header->time_unit_ns);
	position->snapshot = get_bounded(in, POSITION_MAX);
	position->sample = decoder->version > 1 ? get_varint(in) : 1;
	in->failed |=
		!sample_is_valid(position->sample) ||
		(!decoder->header->sample_varies && position->sample != decoder->header->sample);
	if (position->is_key) {
		space_table_clear(&decoder->spaces);
		decoder->after_loss = false;
	}
	history_clear(&decoder->history);
	decoder->dictionary.n = 0;
	return decode_check(in);
}

static int get_changing_set(struct decoder *decoder, struct pageset *current)
{
	bool as_difference = get_byte(&decoder->in);

	TRY(get_set(&decoder->in, as_difference ? &decoder->set : current));
	if (as_difference && decoder->set.n) {
		TRY(pageset_update(current, SET_SYMMETRIC_DIFFERENCE, &decoder->set));
		decoder->in.failed |= pageset_count(current) > SNAPSHOT_PAGES_MAX;
	}
	return decode_check(&decoder->in);
}

static int get_snapshot(struct decoder *decoder, uint64_t elapsed)
{
	struct pagetrail_snapshot *snapshot = &decoder->batch.snapshot;
	uint64_t unit = decoder->header->time_unit_ns;
	struct cursor *in = &decoder->in;

	snapshot->index = get_change(in, &decoder->position.snapshot);
	decoder->position.snapshot++;
	snapshot->interval_ns = get_change(in, &elapsed) * unit;
	snapshot->observed_ns = snapshot->interval_ns;
	snapshot->sample = decoder->position.sample;
	snapshot->cost = (struct pagetrail_cost){ 0 };
	snapshot->cost_ns = get_bounded(in, POSITION_MAX / unit) * unit;
	snapshot->blind_ns = get_bounded(in, POSITION_MAX / unit) * unit;
	snapshot->accessed = decoder->batch.span - unzigzag(get_varint(in));
	snapshot->resident = get_change(in, &decoder->history.resident);
	snapshot->unclearable = get_bounded(in, POSITION_MAX);
	snapshot->skipped = get_bounded(in, POSITION_MAX);
	snapshot->flags = get_bounded(in, UINT32_MAX);
	in->failed |= snapshot->accessed > POSITION_MAX;
	TRY(get_changing_set(decoder, &decoder->history.huge));
	TRY(pageset_to_keys(&decoder->history.huge, &decoder->batch.huge));
	vec_for_each(huge, &decoder->batch.huge)
		*huge *= PAGETRAIL_HUGE_PAGES;
	/*
	 * The writer relies on ascending keys, which an overflow would break. A word's index is 6
	 * bits shorter than a huge page's number, and that is 9 bits shorter than a key.
	 */
	in->failed |= decoder->history.huge.n &&
		      decoder->history.huge.v[decoder->history.huge.n - 1].index >> (64 - 6 - 9);
	return 0;
}

static int get_processes(struct decoder *decoder)
{
	struct u64s *counts = &decoder->history.counts;
	struct cursor *in = &decoder->in;
	size_t count = get_count(in);
	uint64_t id = 0;

	TRY(vec_extend(counts, 2 * count));
	for (size_t i = 0; i < count; i++) {
		uint64_t step = get_bounded(in, SPACE_IDS);
		struct pagetrail_process process;

		in->failed |= i && !step;
		id += step;
		process.accessed = get_change(in, &counts->v[2 * i]);
		process.resident = get_change(in, &counts->v[2 * i + 1]);
		TRY(decoder_find_space(decoder, id, &process.space));
		TRY(processes_add(&decoder->batch.processes, process));
	}
	return 0;
}

static int get_section(struct decoder *decoder, uint64_t tag, struct cursor *in)
{
	struct pagetrail_snapshot *snapshot = &decoder->batch.snapshot;
	uint64_t unit = decoder->header->time_unit_ns, interval = snapshot->interval_ns / unit;

	switch (tag) {
	case SECTION_COST:
		snapshot->cost.period_ns = get_change(in, &interval) * unit;
		snapshot->cost.target_ns = get_bounded(in, POSITION_MAX / unit) * unit;
		snapshot->cost.recorder_ns = get_bounded(in, POSITION_MAX / unit) * unit;
		snapshot->cost.target_cpu_ns = get_bounded(in, POSITION_MAX / unit) * unit;
		break;
	case SECTION_FREED:
		TRY(get_set(in, &decoder->set));
		TRY(pageset_to_keys(&decoder->set, &decoder->batch.freed));
		break;
	case SECTION_KINDS:
		for (size_t kind = 0; kind < PAGETRAIL_KINDS; kind++)
			get_change(in, &decoder->history.resident_by_kind[kind]);
		break;
	case SECTION_SURGE:
		snapshot->surge = get_bounded(in, PAGETRAIL_PAGE(UINT64_MAX));
		break;
	case SECTION_COUNTERS:
		snapshot->counters.flags = get_varint(in);
		snapshot->counters.kernel = get_bounded(in, PAGETRAIL_PAGE(UINT64_MAX));
		snapshot->counters.swapped = get_bounded(in, PAGETRAIL_PAGE(UINT64_MAX));
		snapshot->counters.shared = get_bounded(in, PAGETRAIL_PAGE(UINT64_MAX));
		snapshot->counters.unmapped_cache = get_bounded(in, PAGETRAIL_PAGE(UINT64_MAX));
		snapshot->counters.open_files = get_varint(in);
		snapshot->counters.read = get_varint(in);
		snapshot->counters.refaults = get_varint(in);
		break;
	case SECTION_OBSERVED:
		snapshot->observed_ns = get_change(in, &interval) * unit;
		break;
	default:
		if (tag % 2 == 0)
			return fail(ENOTSUP,
				    "a snapshot has a section (%" PRIu64
				    ") that needs a newer pagetrail",
				    tag);
	}
	return decode_check(in);
}

static int get_sections(struct decoder *decoder)
{
	for (uint64_t tag; (tag = get_varint(&decoder->in)) != SECTION_END;) {
		size_t size = get_count(&decoder->in);
		const uint8_t *content = get_bytes(&decoder->in, size);

		TRY(decode_check(&decoder->in));
		TRY(get_section(decoder, tag, &(struct cursor){ content, content + size }));
	}
	return decode_check(&decoder->in);
}

static int get_sets(struct decoder *decoder)
{
	struct references *references = &decoder->references;

	TRY(get_changing_set(decoder, &decoder->history.pages));
	TRY(order_scan(decoder->header->order, decoder->header->seed, decoder->batch.snapshot.index,
		       &decoder->history.pages, &references->pages));
	if (!references->has_writes)
		return 0;
	TRY(get_changing_set(decoder, &decoder->history.writes));
	vec_for_each(page, &references->pages)
		TRY(vec_push(&references->writes,
			     pageset_contains(&decoder->history.writes, *page)));
	return 0;
}

static int get_deltas(struct cursor *from, struct u64s *values, size_t count)
{
	struct cursor in = *from;
	uint64_t value = 0, *out;

	TRY(vec_reserve(values, values->n + count));
	out = values->v + values->n;
	for (size_t i = 0; i < count; i++) {
		value += unzigzag(get_varint(&in));
		out[i] = value;
	}
	values->n += count;
	*from = in;
	return 0;
}

static int get_codes(struct decoder *decoder, size_t count)
{
	struct u64s *pages = &decoder->references.pages, *dictionary = &decoder->dictionary;
	size_t added = get_count(&decoder->in), size = dictionary->n + added;
	const uint64_t *entries;
	const uint8_t *codes;
	uint64_t *out;

	TRY(get_deltas(&decoder->in, dictionary, added));
	codes = get_bytes(&decoder->in, 2 * count);
	TRY(decode_check(&decoder->in));
	TRY(vec_reserve(pages, count));
	entries = dictionary->v;
	out = pages->v;
	for (size_t i = 0; i < count; i++) {
		size_t code = load_le16(codes + 2 * i);

		if (unlikely(code >= size))
			return fail(EBADMSG, "a frame refers to an unknown page");
		out[i] = entries[code];
	}
	pages->n = count;
	return 0;
}

static int get_sequence(struct decoder *decoder, enum page_coding coding)
{
	struct references *references = &decoder->references;
	uint64_t tick = decoder->batch.tick, end = tick + decoder->batch.span;
	struct cursor *in = &decoder->in;
	size_t count = get_count(in);

	TRY(coding == CODING_DELTA ? get_deltas(in, &references->pages, count)
				   : get_codes(decoder, count));
	if (references->has_writes) {
		const uint8_t *marks = get_bytes(in, count);
		uint8_t any = 0;

		TRY(decode_check(in));
		TRY(vec_append(&references->writes, marks, count));
		for (size_t i = 0; i < count; i++)
			any |= marks[i];
		in->failed |= any > 1;
	}
	for (size_t i = 0; references->has_ticks && i < count; i++) {
		tick += get_bounded(in, end - tick);
		in->failed |= tick == decoder->batch.tick;
		TRY(vec_push(&references->ticks, tick));
	}
	return 0;
}

static int get_references(struct decoder *decoder, unsigned flags)
{
	struct references *references = &decoder->references;
	const struct held_batch *held = &decoder->batch;
	uint8_t coding = get_byte(&decoder->in);
	bool is_set = held->has_snapshot && decoder->header->order != ORDER_EXPLICIT;

	references_clear(references);
	references->has_writes = flags & BATCH_WRITES;
	references->has_ticks = flags & BATCH_TICKS;
	decoder->in.failed |= coding > CODING_DELTA || is_set != (coding == CODING_SET) ||
			      (held->has_snapshot && references->has_ticks);
	TRY(decode_check(&decoder->in));
	TRY(is_set ? get_sets(decoder) : get_sequence(decoder, coding));
	/* Every reference needs a time within the span. */
	if (held->has_snapshot || references->has_ticks)
		decoder->in.failed |= references->pages.n && !held->span;
	else
		decoder->in.failed |= references->pages.n > held->span;
	return decode_check(&decoder->in);
}

static int get_batch(struct decoder *decoder, struct pagetrail_batch *batch)
{
	struct frame_start *position = &decoder->position;
	uint64_t unit = decoder->header->time_unit_ns, elapsed;
	struct held_batch *held = &decoder->batch;
	struct cursor *in = &decoder->in;
	unsigned flags = get_byte(in);

	held->tick = position->tick;
	held->span = get_change(in, &decoder->history.span);
	elapsed = get_bounded(in, POSITION_MAX / unit - position->time);
	position->tick += held->span;
	position->time += elapsed;
	held->time_ns = position->time * unit;
	held->has_snapshot = flags & BATCH_SNAPSHOT;
	in->failed |= flags >= 2 * (decoder->version > 1 ? BATCH_SECTIONS : BATCH_PROCESSES) ||
		      position->tick > POSITION_MAX ||
		      held->has_snapshot != decoder->header->has_snapshots;
	TRY(decode_check(in));
	if (held->has_snapshot)
		TRY(get_snapshot(decoder, elapsed));
	processes_clear(&held->processes);
	if (flags & BATCH_PROCESSES)
		TRY(get_processes(decoder));
	held->freed.n = 0;
	if (flags & BATCH_SECTIONS)
		TRY(get_sections(decoder));
	memcpy(held->snapshot.resident_by_kind, decoder->history.resident_by_kind,
	       sizeof(held->snapshot.resident_by_kind));
	TRY(get_references(decoder, flags));
	*batch = held_batch_view(held);
	references_lend(&decoder->references, batch);
	return 1;
}

int decode_batch(struct decoder *decoder, struct pagetrail_batch *batch)
{
	while (decoder->in.at != decoder->in.end) {
		switch (get_byte(&decoder->in)) {
		case RECORD_SPACE:
			TRY(decode_space(decoder));
			break;
		case RECORD_MAPPINGS:
			TRY(decode_mappings(decoder));
			break;
		case RECORD_EXTENTS:
			TRY(decode_extents(decoder));
			break;
		case RECORD_BATCH:
			return get_batch(decoder, batch);
		default:
			return fail(EBADMSG, "a frame holds a record of an unknown kind");
		}
	}
	return 0;
}

void decoder_free(struct decoder *decoder)
{
	history_free(&decoder->history);
	space_table_free(&decoder->spaces);
	free(decoder->dictionary.v);
	free(decoder->set.v);
	free(decoder->kept.v);
	mappings_free(&decoder->mappings);
	free(decoder->changes.v);
	free(decoder->extents.v);
	references_free(&decoder->references);
	held_batch_free(&decoder->batch);
}

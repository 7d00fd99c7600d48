/* A checksum stops accidents only, so everything here is checked as if hostile. */
#include "trace/codec.h"
#include "trace/sample.h"

/* Far beyond any real trace; they keep the sums of every consumer from overflowing. */
#define POSITION_MAX (UINT64_C(1) << 62)
#define STRING_MAX 16384

static int check(const struct cursor *in)
{
	return in->failed ? fail(EBADMSG, "a frame holds a malformed record") : 0;
}

static uint64_t get_bounded(struct cursor *in, uint64_t most)
{
	uint64_t value = get_varint(in);

	in->failed |= value > most;
	return in->failed ? 0 : value;
}

static const char *get_name(struct cursor *in)
{
	const char *name = get_string(in);

	in->failed |= strlen(name) > STRING_MAX;
	return name;
}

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
	return check(in);
}

static int get_space(struct decoder *decoder)
{
	struct cursor *in = &decoder->in;
	struct pagetrail_space model = { 0 };

	model.id = get_bounded(in, SPACE_IDS - 1);
	model.pid = get_bounded(in, UINT32_MAX);
	model.parent_pid = get_bounded(in, UINT32_MAX);
	model.name = get_name(in);
	TRY(check(in));
	return space_table_define(&decoder->spaces, &model);
}

static int find_space(struct decoder *decoder, uint64_t id, const struct pagetrail_space **space)
{
	decoder->in.failed |= id >= SPACE_IDS;
	TRY(check(&decoder->in));
	if (decoder->after_loss && !space_table_get(&decoder->spaces, id))
		TRY(space_table_define(&decoder->spaces,
				       &(struct pagetrail_space){ .id = id, .name = "?" }));
	*space = space_table_get(&decoder->spaces, id);
	return *space ? 0 : fail(EBADMSG, "a frame refers to an unknown address space");
}

static struct pagetrail_mapping get_mapping(struct cursor *in, uint64_t previous_start,
					    uint64_t floor)
{
	struct pagetrail_mapping mapping;

	mapping.start = previous_start + get_varint(in);
	mapping.end = mapping.start + get_varint(in);
	mapping.offset = get_varint(in);
	mapping.permissions = get_bounded(in, UINT32_MAX);
	mapping.path = get_name(in);
	mapping.build_id = get_name(in);
	in->failed |= mapping.start < floor || mapping.end <= mapping.start;
	return mapping;
}

/* Lists the old mappings that the record does not remove. */
static int get_removals(struct decoder *decoder, const struct pagetrail_space *old)
{
	uint64_t start = 0;
	size_t next = 0;

	decoder->kept.n = 0;
	for (size_t left = get_count(&decoder->in); left; left--) {
		start += get_varint(&decoder->in);
		for (; next < old->mapping_count && old->mappings[next].start <= start; next++)
			if (old->mappings[next].start != start)
				TRY(vec_push(&decoder->kept, next));
	}
	for (; next < old->mapping_count; next++)
		TRY(vec_push(&decoder->kept, next));
	return 0;
}

/*
 * Carries over the kept mappings from *next on that start below `end`. One that
 * reaches past `start` is dropped: its removal was lost with a damaged frame.
 */
static int keep_mappings(struct decoder *decoder, const struct pagetrail_space *old, size_t *next,
			 uint64_t start, uint64_t end)
{
	for (; *next < decoder->kept.n && old->mappings[decoder->kept.v[*next]].start < end;
	     ++*next) {
		size_t index = decoder->kept.v[*next];

		if (old->mappings[index].end <= start)
			TRY(mappings_add(&decoder->mappings, old->mappings[index],
					 old->objects[index]));
	}
	return 0;
}

static int get_mappings(struct decoder *decoder)
{
	struct pagetrail_mapping added = { 0 };
	struct pagetrail_object object = { 0 };
	const struct pagetrail_space *old;
	struct pagetrail_space model;
	size_t next = 0;

	TRY(find_space(decoder, get_varint(&decoder->in), &old));
	TRY(get_removals(decoder, old));
	mappings_clear(&decoder->mappings);
	for (size_t left = get_count(&decoder->in); left; left--) {
		added = get_mapping(&decoder->in, added.start, added.end);
		if (decoder->version > 1) {
			object.device = get_varint(&decoder->in);
			object.inode = get_varint(&decoder->in);
			object.kind = get_bounded(&decoder->in, PAGETRAIL_KINDS - 1);
		}
		TRY(check(&decoder->in));
		TRY(keep_mappings(decoder, old, &next, added.start, added.end));
		TRY(mappings_add(&decoder->mappings, added, object));
	}
	TRY(check(&decoder->in));
	TRY(keep_mappings(decoder, old, &next, UINT64_MAX, UINT64_MAX));
	model = *old;
	mappings_lend(&decoder->mappings, &model);
	return space_table_define(&decoder->spaces, &model);
}

/* Leaves the record's changes in decoder->changes, with the state of each as its flags. */
static int get_extent_changes(struct decoder *decoder)
{
	const uint64_t pages_end = UINT64_C(1) << (PAGETRAIL_PAGE_BITS - 1);
	struct cursor *in = &decoder->in;
	uint64_t end = 0, next_share = 0;

	decoder->changes.n = 0;
	for (size_t left = get_count(in); left; left--) {
		struct pagetrail_extent change = { .first =
							   end + get_bounded(in, pages_end - end) };
		uint64_t share;

		change.count = get_bounded(in, pages_end - change.first);
		change.flags =
			get_bounded(in, 2 * (PAGETRAIL_SWAPPED | PAGETRAIL_COPY) + EXTENT_HELD);
		share = change.flags & EXTENT_HELD ? get_varint(in) : 0;
		change.share = share ? next_share + unzigzag(share - 1) : 0;
		in->failed |= !change.count || change.share > POSITION_MAX;
		TRY(check(in));
		TRY(vec_push(&decoder->changes, change));
		end = change.first + change.count;
		next_share = change.share ? change.share + change.count : next_share;
	}
	return check(in);
}

static int get_extents(struct decoder *decoder)
{
	const struct pagetrail_space *old;
	struct pagetrail_space model;
	struct extent_pair pair;
	uint64_t pages = 0;

	TRY(find_space(decoder, get_varint(&decoder->in), &old));
	TRY(get_extent_changes(decoder));
	pair = (struct extent_pair){ old->extents, decoder->changes.v, old->extent_count,
				     decoder->changes.n };
	for (decoder->extents.n = 0; extent_pair_next(&pair);) {
		struct pagetrail_extent now = pair.in_a;

		if (pair.in_b.count) {
			now = pair.in_b;
			now.count *= now.flags & EXTENT_HELD;
			now.flags /= 2;
		}
		pages += now.count;
		TRY(extents_add(&decoder->extents, now));
	}
	if (pages > SNAPSHOT_PAGES_MAX)
		return fail(EBADMSG, "an address space holds over %" PRIu64 " pages",
			    SNAPSHOT_PAGES_MAX);
	model = *old;
	model.extents = decoder->extents.v;
	model.extent_count = decoder->extents.n;
	return space_table_define(&decoder->spaces, &model);
}

static int get_changing_set(struct decoder *decoder, struct pageset *current)
{
	bool as_difference = get_byte(&decoder->in);

	TRY(get_set(&decoder->in, as_difference ? &decoder->set : current));
	if (as_difference && decoder->set.n) {
		TRY(pageset_update(current, SET_SYMMETRIC_DIFFERENCE, &decoder->set));
		decoder->in.failed |= pageset_count(current) > SNAPSHOT_PAGES_MAX;
	}
	return check(&decoder->in);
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
	/* The writer relies on ascending keys, which an overflow would break. */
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
		TRY(find_space(decoder, id, &process.space));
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
	return check(in);
}

static int get_sections(struct decoder *decoder)
{
	for (uint64_t tag; (tag = get_varint(&decoder->in)) != SECTION_END;) {
		size_t size = get_count(&decoder->in);
		const uint8_t *content = get_bytes(&decoder->in, size);

		TRY(check(&decoder->in));
		TRY(get_section(decoder, tag, &(struct cursor){ content, content + size }));
	}
	return check(&decoder->in);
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
	TRY(check(&decoder->in));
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

		TRY(check(in));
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
	TRY(check(&decoder->in));
	TRY(is_set ? get_sets(decoder) : get_sequence(decoder, coding));
	/* Every reference needs a time within the span. */
	if (held->has_snapshot || references->has_ticks)
		decoder->in.failed |= references->pages.n && !held->span;
	else
		decoder->in.failed |= references->pages.n > held->span;
	return check(&decoder->in);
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
	TRY(check(in));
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
			TRY(get_space(decoder));
			break;
		case RECORD_MAPPINGS:
			TRY(get_mappings(decoder));
			break;
		case RECORD_EXTENTS:
			TRY(get_extents(decoder));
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

/* The parts of the coding that both directions share, and the coding of a set. */
#include "trace/codec.h"

/* A shorter run costs less as single steps. */
#define LONG_RUN 8

void history_clear(struct frame_history *history)
{
	history->pages.n = history->writes.n = history->huge.n = history->counts.n = 0;
	history->span = history->resident = 0;
	memset(history->resident_by_kind, 0, sizeof(history->resident_by_kind));
}

void history_free(struct frame_history *history)
{
	free(history->pages.v);
	free(history->writes.v);
	free(history->huge.v);
	free(history->counts.v);
}

void put_set(struct buffer *out, const struct pageset *set)
{
	struct run_iterator run = { .set = set };
	uint64_t last = 0;

	put_varint(out, pageset_count(set));
	while (pageset_next_run(&run)) {
		put_varint(out, run.first - last);
		if (run.count >= LONG_RUN) {
			put_byte(out, 0);
			put_varint(out, run.count - 1);
		} else {
			for (uint64_t i = 1; i < run.count; i++)
				put_byte(out, 1);
		}
		last = run.first + run.count - 1;
	}
}

int get_set(struct cursor *in, struct pageset *set)
{
	uint64_t left = get_varint(in), last;

	set->n = 0;
	in->failed |= left > SNAPSHOT_PAGES_MAX;
	if (!left || in->failed)
		return 0;
	last = get_varint(in);
	TRY(pageset_add(set, last));
	for (left--; left;) {
		uint64_t step = get_varint(in), count = step ? 1 : get_varint(in);
		uint64_t advance = step ? step : count;

		in->failed |= !count || count > left || last + advance < last;
		if (in->failed)
			break;
		TRY(step ? pageset_add(set, last + step) : pageset_add_run(set, last + 1, count));
		last += advance;
		left -= count;
	}
	return 0;
}

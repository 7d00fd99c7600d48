/*
 * The policies whose memory varies with a window T. They differ only in when a
 * page leaves:
 *
 *   ws   once T has passed without a reference to it;
 *   sws  at the end of the first whole period of T without one;
 *   pff  at a fault over T after the previous one, if it went unused between them.
 */
#include "base/list.h"
#include "sim/policy.h"

enum kind {
	WS,
	SWS,
	PFF
};

/* Times are in the window's unit: references or nanoseconds. */
struct page {
	uint64_t since; /* when it was loaded */
	uint64_t last;	/* its last time; for pff, the faults up to its last reference */
	bool resident, dirty;
};

struct window {
	struct instance instance;
	VEC(struct page) pages;
	struct list order;	   /* the resident pages, by their last reference */
	uint64_t resident;	   /* pages */
	uint64_t last_fault;	   /* its time */
	double page_time;	   /* the time in memory, summed over the pages that have left */
	double resident_at_faults; /* pages, summed over the faults */
	bool was_warmed;
	uint64_t from; /* when the warm-up ended */
};

static void remove_page(struct window *window, uint32_t id, uint64_t time)
{
	struct page *page = &window->pages.v[id];

	list_remove(&window->order, id);
	window->resident--;
	window->page_time += (double)(time - page->since);
	page->resident = page->dirty = false;
}

static void evict(struct window *window, uint32_t id, uint64_t time)
{
	window->instance.outcome.evictions++;
	window->instance.outcome.writebacks += window->pages.v[id].dirty;
	remove_page(window, id, time);
}

/* The time at which a page leaves, unless that very time brings a reference to it. */
ALWAYS_INLINE uint64_t expiry(const struct window *window, enum kind kind, uint32_t id)
{
	uint64_t period = window->instance.setting.size, last = window->pages.v[id].last;

	return kind == WS ? last + period : ((last + period - 1) / period + 1) * period;
}

ALWAYS_INLINE void expire_before(struct window *window, enum kind kind, uint64_t time)
{
	for (uint32_t id; (id = list_oldest(&window->order)) && expiry(window, kind, id) < time;)
		evict(window, id, expiry(window, kind, id));
}

static void shrink_at_fault(struct window *window, uint64_t time)
{
	if (time - window->last_fault > window->instance.setting.size)
		for (uint32_t id; (id = list_oldest(&window->order)) &&
				  window->pages.v[id].last < window->instance.outcome.faults;)
			evict(window, id, time);
	window->last_fault = time;
}

ALWAYS_INLINE int run(struct instance *instance, const struct chunk *chunk, enum kind kind)
{
	struct window *window = (struct window *)instance;
	const uint64_t *times = instance->setting.in_ns ? chunk->times_ns.v : chunk->ticks.v;

	TRY(vec_extend(&window->pages, chunk->pages + 1));
	TRY(vec_extend(&window->order, chunk->pages + 1));
	for (size_t i = 0; i < chunk->ids.n; i++) {
		uint32_t id = chunk->ids.v[i];
		struct page *page = &window->pages.v[id];

		if (kind != PFF)
			expire_before(window, kind, times[i]);
		if (likely(page->resident)) {
			list_remove(&window->order, id);
		} else {
			if (kind == PFF)
				shrink_at_fault(window, times[i]);
			instance->outcome.faults++;
			window->resident_at_faults += (double)++window->resident;
			page->resident = true;
			page->since = times[i];
		}
		list_add_newest(&window->order, id);
		page->last = kind == PFF ? instance->outcome.faults : times[i];
		page->dirty |= chunk_write(chunk, i);
	}
	return 0;
}

ALWAYS_INLINE int remove_freed(struct instance *instance, const struct chunk *chunk, enum kind kind)
{
	struct window *window = (struct window *)instance;
	uint64_t time = instance->setting.in_ns ? chunk->freed_ns : chunk->freed_tick;

	if (kind != PFF)
		expire_before(window, kind, time);
	vec_for_each(id, &chunk->freed)
		if (window->pages.v[*id].resident)
			remove_page(window, *id, time);
	return 0;
}

ALWAYS_INLINE void end_warmup(struct instance *instance, uint64_t tick, uint64_t time_ns,
			      enum kind kind)
{
	struct window *window = (struct window *)instance;

	window->was_warmed = true;
	window->from = instance->setting.in_ns ? time_ns : tick + 1;
	if (kind != PFF && window->order.n)
		expire_before(window, kind, (instance->setting.in_ns ? time_ns : tick) + 1);
	window->page_time = window->resident_at_faults = 0;
	vec_for_each(page, &window->pages)
		page->since = window->from;
}

ALWAYS_INLINE int finish(struct instance *instance, const struct trace_totals *totals,
			 enum kind kind)
{
	struct window *window = (struct window *)instance;
	bool in_ns = instance->setting.in_ns;
	/* The last reference takes a tick too. */
	uint64_t end = in_ns ? totals->end_ns : totals->original_references + 1;
	uint64_t length = in_ns ? totals->end_ns - totals->start_ns : totals->original_references;

	if (window->was_warmed)
		length = end - window->from;
	if (kind != PFF && window->order.n)
		expire_before(window, kind, end);
	vec_for_each(page, &window->pages)
		if (page->resident)
			window->page_time += (double)(end - page->since);
	instance->outcome.mean_pages = ratio(window->page_time, (double)length);
	instance->outcome.space_time =
		(window->page_time + instance->setting.fault_time * window->resident_at_faults) /
		(in_ns ? 1e9 : 1);
	return 0;
}

static void release(struct instance *instance)
{
	struct window *window = (struct window *)instance;

	free(window->pages.v);
	free(window->order.v);
}

#define WINDOW_POLICY(policy_name, kind)                                                   \
	static int run_##policy_name(struct instance *instance, const struct chunk *chunk) \
	{                                                                                  \
		return run(instance, chunk, kind);                                         \
	}                                                                                  \
	static int remove_freed_##policy_name(struct instance *instance,                   \
					      const struct chunk *chunk)                   \
	{                                                                                  \
		return remove_freed(instance, chunk, kind);                                \
	}                                                                                  \
	static void end_warmup_##policy_name(struct instance *instance, uint64_t tick,     \
					     uint64_t time_ns)                             \
	{                                                                                  \
		end_warmup(instance, tick, time_ns, kind);                                 \
	}                                                                                  \
	static int finish_##policy_name(struct instance *instance,                         \
					const struct trace_totals *totals)                 \
	{                                                                                  \
		return finish(instance, totals, kind);                                     \
	}                                                                                  \
	const struct policy policy_##policy_name = {                                       \
		.name = #policy_name,                                                      \
		.sensitivity = NEEDS_EVERYTHING,                                           \
		.has_window = true,                                                        \
		.state_size = sizeof(struct window),                                       \
		.run = run_##policy_name,                                                  \
		.remove_freed = remove_freed_##policy_name,                                \
		.end_warmup = end_warmup_##policy_name,                                    \
		.finish = finish_##policy_name,                                            \
		.release = release,                                                        \
	}

WINDOW_POLICY(ws, WS);
WINDOW_POLICY(sws, SWS);
WINDOW_POLICY(pff, PFF);

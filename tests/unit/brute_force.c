/* Each policy from its textbook definition, with memory as a plain array that is searched. */
#include "support.h"

#define FRAMES_MAX 4096

struct frame {
	uint64_t page, last, next;
	bool dirty, used, referenced;
};

/* frames[0] is the next victim, except under OPT. */
struct memory {
	struct frame frames[FRAMES_MAX];
	size_t count;
	struct outcome outcome;
};

static struct frame take(struct memory *memory, size_t i)
{
	struct frame frame = memory->frames[i];

	memmove(&memory->frames[i], &memory->frames[i + 1], (--memory->count - i) * sizeof(frame));
	return frame;
}

static void move_to_end(struct memory *memory, size_t i)
{
	struct frame frame = take(memory, i);

	memory->frames[memory->count++] = frame;
}

static void evict(struct memory *memory, size_t i)
{
	memory->outcome.evictions++;
	memory->outcome.writebacks += take(memory, i).dirty;
}

static size_t find(const struct memory *memory, uint64_t page)
{
	size_t i = 0;

	while (i < memory->count && memory->frames[i].page != page)
		i++;
	return i;
}

static size_t choose_victim(struct memory *memory, const struct policy *policy)
{
	size_t victim = 0;

	while ((policy == &policy_clock || policy == &policy_clock0) && memory->frames[0].used) {
		memory->frames[0].used = false;
		move_to_end(memory, 0);
	}
	for (size_t i = 1; policy == &policy_opt && i < memory->count; i++)
		if (memory->frames[i].next > memory->frames[victim].next)
			victim = i;
	return victim;
}

static void evict_unused_since(struct memory *memory, uint64_t time)
{
	for (size_t i = memory->count; i--;)
		if (memory->frames[i].last < time)
			evict(memory, i);
}

static uint64_t *next_uses(const struct string *string)
{
	const struct u64s *pages = &string->list.pages;
	uint64_t *next = calloc(pages->n + 1, sizeof(*next));
	struct map later = { 0 };

	assert_non_null(next);
	for (size_t i = pages->n; i--;) {
		next[i] = map_get(&later, pages->v[i]) - 1;
		assert_ok(map_set(&later, pages->v[i], i + 1));
	}
	map_free(&later);
	return next;
}

/* The rules of docs/simulation.md, with one such memory for each of the two queues. */
struct two_lists {
	struct memory inactive, active;
	struct map evicted_at;
	uint64_t age, faults, ages_until;
	double owed;
};

static void reclaim_one_step(struct two_lists *lists)
{
	struct memory *inactive = &lists->inactive, *active = &lists->active;
	struct frame oldest;

	if (inactive->count < active->count || lists->faults < lists->ages_until) {
		lists->owed += (double)active->count / (double)MAX(inactive->count, 1);
		lists->owed = MIN(lists->owed, (double)active->count);
	}
	while (lists->owed >= 1) {
		lists->owed--;
		inactive->frames[inactive->count] = take(active, 0);
		inactive->frames[inactive->count++].used = false;
	}
	oldest = inactive->frames[0];
	inactive->frames[0].used = false;
	inactive->frames[0].referenced = true;
	if (!oldest.used) {
		assert_ok(map_set(&lists->evicted_at, oldest.page, ++lists->age));
		evict(inactive, 0);
	} else if (oldest.referenced) {
		active->frames[active->count++] = take(inactive, 0);
		lists->age++;
	} else {
		move_to_end(inactive, 0);
	}
}

static struct outcome brute_force_linux(const struct string *string, uint64_t size)
{
	static struct two_lists lists;

	memset(&lists, 0, sizeof(lists));
	for (size_t i = 0; i < string->list.pages.n; i++) {
		uint64_t page = string->list.pages.v[i],
			 evicted_at = map_get(&lists.evicted_at, page);
		struct memory *home = find(&lists.active, page) < lists.active.count
					      ? &lists.active
					      : &lists.inactive;

		if (find(home, page) == home->count) {
			lists.faults++;
			while (lists.inactive.count + lists.active.count == size)
				reclaim_one_step(&lists);
			if (evicted_at && lists.age - evicted_at <= lists.active.count) {
				home = &lists.active;
				lists.age++;
				lists.ages_until = lists.faults + 32;
			}
			home->frames[home->count++] = (struct frame){ .page = page };
		}
		home->frames[find(home, page)].used = true;
		home->frames[find(home, page)].dirty |= string->list.writes.v[i];
	}
	map_free(&lists.evicted_at);
	lists.inactive.outcome.faults = lists.faults;
	return lists.inactive.outcome;
}

static struct outcome brute_force_one_list(const struct string *string, const struct policy *policy,
					   struct setting setting)
{
	static struct memory memory;
	uint64_t *next = next_uses(string), size = MAX(setting.size, 1), last_fault = 0;
	size_t fifo_frames = MAX((size_t)((double)size * setting.fifo_share), 1);
	double area = 0, at_faults = 0;

	memory.count = 0;
	memory.outcome = (struct outcome){ 0 };
	for (uint64_t time = 1; time <= string->list.pages.n; time++) {
		uint64_t page = string->list.pages.v[time - 1];
		bool hit = find(&memory, page) < memory.count;
		struct frame *frame;

		if (!hit && policy == &policy_pff && time - last_fault > size)
			evict_unused_since(&memory, last_fault);
		if (!hit && !policy->has_window && memory.count == size)
			evict(&memory, choose_victim(&memory, policy));
		if (!hit) {
			memory.frames[memory.count++] = (struct frame){ .page = page };
			memory.outcome.faults++;
			at_faults += (double)memory.count;
			last_fault = time;
		}
		if (policy == &policy_lru || policy == &policy_opt ||
		    (policy == &policy_segq && find(&memory, page) + fifo_frames < memory.count))
			move_to_end(&memory, find(&memory, page));
		frame = &memory.frames[find(&memory, page)];
		frame->last = time;
		frame->next = next[time - 1];
		frame->used = hit || policy == &policy_clock;
		frame->dirty |= string->list.writes.v[time - 1];
		if (policy == &policy_ws || (policy == &policy_sws && time % size == 0))
			evict_unused_since(&memory, subtract_or_zero(time + 1, size));
		area += (double)memory.count;
	}
	free(next);
	memory.outcome.mean_pages = area / (double)string->list.pages.n;
	memory.outcome.space_time = area + setting.fault_time * at_faults;
	return memory.outcome;
}

struct outcome brute_force(const struct string *string, const struct policy *policy,
			   struct setting setting)
{
	return policy == &policy_linux ? brute_force_linux(string, MAX(setting.size, 1))
				       : brute_force_one_list(string, policy, setting);
}

#include "capture/selfcheck.h"

#include "capture/target.h"

#include <sys/mman.h>

#define PAGES 64
/* Which of them are touched after all have been cleared. */
#define PATTERN UINT64_C(0x9e3779b97f4a7c15)
/*
 * No one trial decides. DAMON or reclaim can take a bit from a sound backend, and a context switch
 * can flush the TLB for a broken one.
 */
#define PASSES_TO_ACCEPT 3
#define FAULTS_TO_REFUSE 4

struct trial {
	struct backend *backend;
	struct target *self;
	volatile char *pages;
	struct slice slice;
	uint64_t found; /* as a bitmap */
	bool is_unflushed;
};

/* Its rounds count down from the top, so that none is taken for one of the recording's. */
static int touch_and_harvest(struct trial *trial, uint64_t pattern, uint64_t round)
{
	uint64_t first = (uintptr_t)trial->pages >> PAGE_SHIFT;
	struct slice *slice = &trial->slice;

	for (size_t i = 0; i < PAGES; i++)
		if (pattern >> i & 1)
			trial->pages[i * PAGE_BYTES] = 1;
	TRY(target_refresh(trial->self, true));
	trial->found = 0;
	for (uint64_t next = 0; next < PAGES_END; next = slice->next) {
		slice_reset(slice);
		slice->scope = (struct scope){ next, PAGES_END };
		slice->allowance_ns = slice->credit_ns = UNLIMITED;
		slice->hot_share = 1;
		slice->round = ~round;
		TRY(trial->backend->type->harvest(trial->backend, trial->self, slice));
		for (size_t i = 0; i < PAGES; i++)
			trial->found |=
				(uint64_t)pageset_contains(&slice->found.accessed, first + i) << i;
	}
	trial->is_unflushed = slice->is_unflushed;
	return 0;
}

/* Leaves what went wrong in `*fault`, or NULL. A missing flush that is declared is no fault. */
static int try_pattern(struct trial *trial, uint64_t number, const char **fault)
{
	bool is_flushed;

	TRY(touch_and_harvest(trial, UINT64_MAX, 2 * number));
	is_flushed = !trial->is_unflushed;
	*fault = "it does not see the pages that were touched";
	if (!trial->found)
		return 0;
	TRY(touch_and_harvest(trial, PATTERN, 2 * number + 1));
	if (trial->found & ~PATTERN)
		*fault = "the bits that it clears stay set";
	else if (trial->found != PATTERN && is_flushed)
		*fault = "it misses a page that is touched again, so its TLB flush does not work";
	else
		*fault = NULL;
	return 0;
}

static int run_trials(struct trial *trial)
{
	struct observation observation = { 0 };
	const char *fault = "it does not run";
	uint64_t passes = 0, faults = 0;
	int error = target_update(trial->self)
			    ? target_attach(trial->self, trial->backend, &observation)
			    : -ESRCH;

	while (!error && passes < PASSES_TO_ACCEPT && faults < FAULTS_TO_REFUSE) {
		const char *latest = NULL;

		error = try_pattern(trial, passes + faults, &latest);
		if (error)
			break;
		/* The first fault is the one to name, as later trials start from what it left. */
		if (latest && !faults)
			fault = latest;
		faults += latest != NULL;
		passes += latest == NULL;
	}
	target_detach(trial->self);
	/* Another recorder has us as its target, which shows that the backend works. */
	if (error == -EBUSY || passes == PASSES_TO_ACCEPT)
		return 0;
	if (error < 0 && error != -ESRCH)
		return error;
	return fail(ENOTSUP, "the %s backend fails its check on this kernel: %s; %s",
		    trial->backend->type->name, fault,
		    trial->backend->way ? "try another --clear" : "try --backend bpf");
}

int backend_check(struct backend *backend)
{
	char *pages = mmap(NULL, PAGES * PAGE_BYTES, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	struct trial trial = { .backend = backend, .pages = pages };
	int error;

	if (pages == MAP_FAILED)
		return fail_errno("cannot map pages on which to check the backend");
	madvise(pages, PAGES * PAGE_BYTES, MADV_NOHUGEPAGE);
	error = target_open_self(&trial.self);
	if (!error) {
		error = run_trials(&trial);
		target_close(trial.self);
	}
	slice_free(&trial.slice);
	munmap(pages, PAGES * PAGE_BYTES);
	return error;
}

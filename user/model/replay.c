#include "model/replay.h"

#include "base/bytes.h"
#include "base/clock.h"
#include "base/units.h"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#define BUFFER_BYTES 4096
/* A deadline counts as missed past this, or past half the gap since the last if that is more. */
#define LAG_TOLERANCE (5 * MILLISECOND)

static size_t region_bytes(const struct script *script)
{
	return MAX(script->pages, 1) * script->page_size;
}

int replay_prepare(const struct script *script, const struct replay_options *options,
		   struct replay_result *result)
{
	char *region = mmap(NULL, region_bytes(script), PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (region == MAP_FAILED)
		return fail_errno("cannot map %s", show_bytes((double)region_bytes(script)).text);
	result->region = region;
	/* A huge page would make 512 pages one. */
	madvise(region, region_bytes(script), MADV_NOHUGEPAGE);
	if (options->prefault && madvise(region, region_bytes(script), MADV_POPULATE_WRITE) < 0)
		return fail_errno("cannot fault in %s",
				  show_bytes((double)region_bytes(script)).text);
	malloc_trim(0);
	return 0;
}

static void await(struct replay_result *result, uint64_t deadline, uint64_t gap)
{
	uint64_t now = now_ns(), lag = subtract_or_zero(now, deadline);

	result->deadlines++;
	result->worst_lag_ns = MAX(result->worst_lag_ns, lag);
	if (lag > MAX(LAG_TOLERANCE, gap / 2) && !result->missed++)
		notice("the replay has fallen %s behind; it will catch up if it can",
		       show_duration(lag).text);
	if (now < deadline)
		sleep_until(deadline);
}

/* Each page gets contents of its own, so that the kernel cannot merge them. */
static void touch(char *page, uint64_t size, uint64_t step, bool write)
{
	for (char *at = page; at < page + size; at += step) {
		if (write)
			*(volatile uintptr_t *)at = (uintptr_t)at;
		else
			(void)*(volatile uintptr_t *)at;
	}
}

int replay_play(const struct script *script, struct replay_result *result)
{
	uint64_t start = now_ns(), offset = 0, place = 0, previous = 0,
		 step = sysconf(_SC_PAGESIZE);
	uint8_t buffer[BUFFER_BYTES];
	ssize_t got;

	while ((got = pread(script->fd, buffer, sizeof(buffer), (off_t)offset)) > 0) {
		struct cursor in = { .at = buffer, .end = buffer + got };
		/* In a full buffer, the last item may be cut. */
		const uint8_t *limit = in.end - (got == sizeof(buffer) ? VARINT_MAX + 1 : 0);

		while (in.at < limit) {
			uint64_t item = get_varint(&in);

			/* replay.h gives the encoding. */
			if (item--) {
				place += unzigzag(item / 2);
				touch(result->region + place * script->page_size, script->page_size,
				      step, item % 2);
			} else {
				item = get_varint(&in);
				await(result, start + item, item - previous);
				previous = item;
			}
		}
		offset += in.at - buffer;
	}
	result->elapsed_ns = now_ns() - start;
	return got < 0 ? fail_errno("cannot read the scratch file") : 0;
}

void replay_free(struct script *script, struct replay_result *result)
{
	if (result->region)
		munmap(result->region, region_bytes(script));
	if (script->fd >= 0)
		close(script->fd);
}

/* The backend that drives the kernel module. */
#include "capture/target.h"
#include "pagetrail_ioctl.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define BUFFER_BLOCKS 4096
#define BUFFER_TABLES 2048

struct kmod {
	struct backend backend;
	union {
		struct pagetrail_block blocks[BUFFER_BLOCKS];
		struct pagetrail_table tables[BUFFER_TABLES];
	};
};

static int open_device(void)
{
	int fd = open(PAGETRAIL_DEVICE, O_RDWR | O_CLOEXEC);

	if (fd >= 0)
		return fd;
	if (errno == ENOENT || errno == ENODEV || errno == ENXIO)
		return fail(
			ENODEV,
			"the pagetrail module is not loaded; load it with sudo modprobe pagetrail");
	if (errno == EACCES || errno == EPERM)
		return fail(EPERM,
			    "the pagetrail module needs CAP_SYS_ADMIN; run pagetrail with sudo");
	return fail_errno("cannot open " PAGETRAIL_DEVICE);
}

static int open_kmod(const struct backend_options *options, struct backend **backend)
{
	struct pagetrail_version version = { .size = sizeof(version) };
	int fd = open_device(), result;
	struct kmod *kmod;

	TRY(fd);
	result = ioctl(fd, PAGETRAIL_IOC_VERSION, &version);
	close(fd);
	if (result < 0 || version.version < PAGETRAIL_ABI_VERSION)
		return fail(ENOTSUP, "the loaded pagetrail module is too old; load the one that "
				     "came with this program");
	kmod = calloc(1, sizeof(*kmod));
	if (!kmod)
		return fail_memory();
	kmod->backend.clears_any_page = true;
	*backend = &kmod->backend;
	return 0;
}

static void close_kmod(struct backend *backend)
{
	free(backend);
}

static int attach(struct backend *backend, struct target *target)
{
	struct pagetrail_attach request = { .size = sizeof(request), .pid = target->thread };

	TRY(target->handle = open_device());
	if (ioctl(target->handle, PAGETRAIL_IOC_ATTACH, &request) == 0)
		return 0;
	if (errno == EBUSY)
		return target_fail_busy(target);
	return errno == ESRCH ? -ESRCH
			      : fail_errno("the module cannot attach to process %d", target->pid);
}

/* A walk through the module, which may take several calls. */
struct walk {
	struct kmod *kmod;
	struct target *target;
	struct scope scope; /* `first` advances */
	uint32_t flags;
	uint64_t limit; /* of set bits */
	struct reading *reading;
	uint64_t bits, flushes;
};

static int call(struct walk *walk, unsigned long command, void *request)
{
	if (ioctl(walk->target->handle, command, request) == 0)
		return 0;
	return errno == ESRCH
		       ? -ESRCH
		       : fail_errno("the module cannot harvest process %d", walk->target->pid);
}

static uint64_t count_in_table(const unsigned long long *bits)
{
	uint64_t count = 0;

	for (size_t i = 0; i < TABLE_BITMAP_WORDS; i++)
		count += __builtin_popcountll(bits[i]);
	return count;
}

static int add_accessed(struct walk *walk, uint64_t address, uint64_t huge_pages,
			const unsigned long long *accessed)
{
	walk->bits += huge_pages ? 1 : count_in_table(accessed);
	if (huge_pages)
		return reading_add_huge(walk->reading, address >> PAGE_SHIFT, huge_pages,
					walk->scope.sample);
	return table_add_bits(&walk->reading->accessed, address >> PAGE_SHIFT, accessed);
}

/* Fills the buffer's blocks from the front of the scope. */
static int scan(struct walk *walk, struct pagetrail_harvest *result)
{
	struct pagetrail_scan request = { .harvest = { .size = sizeof(request),
						       .flags = walk->flags,
						       .start = walk->scope.first << PAGE_SHIFT,
						       .end = walk->scope.end << PAGE_SHIFT,
						       .blocks = (uintptr_t)walk->kmod->blocks,
						       .capacity = BUFFER_BLOCKS },
					  .limit = walk->limit - walk->bits };

	TRY(call(walk, PAGETRAIL_IOC_SCAN, &request));
	walk->scope.first = request.harvest.start >> PAGE_SHIFT;
	*result = request.harvest;
	return 0;
}

/* The kernel counts the whole address space, so that goes to the walk that reaches its end. */
static int walk_range(struct walk *walk)
{
	const struct pagetrail_block *blocks = walk->kmod->blocks;
	struct pagetrail_harvest result;

	TRY(scan(walk, &result));
	for (const struct pagetrail_block *block = blocks; block < blocks + result.count; block++)
		TRY(add_accessed(walk, block->address, block->huge_pages, block->accessed));
	if (walk->scope.first == PAGES_END)
		walk->reading->resident_pages = result.resident;
	return 0;
}

/* Lists the sample's tables from the front of the scope. Returns how many. */
static uint32_t list_tables(struct walk *walk)
{
	const struct pageset *sample = walk->scope.sample;
	struct pagetrail_table *tables = walk->kmod->tables;
	uint32_t count = 0;

	for (size_t i = pageset_find(sample, walk->scope.first);
	     i < sample->n && sample->v[i].index * 64 < walk->scope.end; i++) {
		uint64_t address = sample->v[i].index / TABLE_BITMAP_WORDS * TABLE_PAGES
				   << PAGE_SHIFT;

		if (!count || tables[count - 1].address != address) {
			if (count == BUFFER_TABLES)
				break;
			tables[count++] = (struct pagetrail_table){ .address = address };
		}
		tables[count - 1].watched[sample->v[i].index % TABLE_BITMAP_WORDS] =
			sample->v[i].bits;
	}
	return count;
}

static int walk_sample(struct walk *walk)
{
	const struct pagetrail_table *tables = walk->kmod->tables;
	struct pagetrail_sample request = { .size = sizeof(request),
					    .flags = walk->flags,
					    .tables = (uintptr_t)tables,
					    .count = list_tables(walk),
					    .limit = walk->limit - walk->bits };

	TRY(call(walk, PAGETRAIL_IOC_SAMPLE, &request));
	for (const struct pagetrail_table *table = tables; table < tables + request.done; table++) {
		walk->reading->resident_pages += count_in_table(table->resident);
		TRY(table_add_bits(&walk->reading->resident, table->address >> PAGE_SHIFT,
				   table->resident));
		if (count_in_table(table->accessed))
			TRY(add_accessed(walk, table->address, table->huge_pages, table->accessed));
		walk->scope.first = (table->address >> PAGE_SHIFT) + TABLE_PAGES;
	}
	if (request.done == request.count && request.count < BUFFER_TABLES)
		walk->scope.first = walk->scope.end;
	return 0;
}

static int run_walk(struct walk *walk)
{
	while (walk->scope.first < walk->scope.end && walk->bits < walk->limit) {
		uint64_t before = walk->bits;

		TRY(walk->scope.sample ? walk_sample(walk) : walk_range(walk));
		walk->flushes += walk->bits > before;
	}
	return 0;
}

static int survey(struct backend *backend, struct target *target, struct pageset *tables)
{
	struct walk walk = { .kmod = (struct kmod *)backend,
			     .target = target,
			     .scope.end = PAGES_END,
			     .flags = PAGETRAIL_SURVEY,
			     .limit = UNLIMITED };
	const struct pagetrail_block *blocks = walk.kmod->blocks;
	struct pagetrail_harvest result;

	while (walk.scope.first < walk.scope.end) {
		TRY(scan(&walk, &result));
		for (size_t i = 0; i < result.count; i++)
			TRY(table_add_bits(tables, (blocks[i].address >> PAGE_SHIFT) / TABLE_PAGES,
					   blocks[i].accessed));
	}
	return 0;
}

static int look(struct backend *backend, struct target *target, struct scope scope,
		struct reading *reading)
{
	return run_walk(&(struct walk){ .kmod = (struct kmod *)backend,
					.target = target,
					.scope = scope,
					.limit = UNLIMITED,
					.reading = reading });
}

static int harvest(struct backend *backend, struct target *target, struct slice *slice)
{
	const struct prices *prices = &backend->prices;
	struct walk walk = { .kmod = (struct kmod *)backend,
			     .target = target,
			     .scope = slice->scope,
			     .flags = PAGETRAIL_CLEAR,
			     .limit = slice_bit_limit(slice, prices->bit * slice->hot_share +
								     prices->entry),
			     .reading = &slice->found };

	TRY(run_walk(&walk));
	slice->next = walk.scope.first;
	slice->resident = &slice->found.resident;
	slice->effort = (struct effort){ .bits = walk.bits,
					 .interrupts = walk.flushes,
					 .flushes = walk.flushes };
	return 0;
}

const struct backend_type backend_kmod = {
	.name = "kmod",
	.open = open_kmod,
	.close = close_kmod,
	.attach = attach,
	.survey = survey,
	.look = look,
	.harvest = harvest,
};

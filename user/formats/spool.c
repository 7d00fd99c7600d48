#include "formats/spool.h"

#include "base/outfile.h"

#include <unistd.h>

static int write_at(const struct spool *spool, uint64_t offset, const void *bytes, size_t count)
{
	if (lseek(spool->fd, (off_t)offset, SEEK_SET) < 0 || write_all(spool->fd, bytes, count) < 0)
		return fail_errno("cannot write the scratch file (TMPDIR chooses its place)");
	return 0;
}

static int spill(struct spool *spool)
{
	TRY(spool->fd = open_scratch_file());
	spool->spilled = true;
	TRY(write_at(spool, 0, spool->memory.v, spool->size));
	free(spool->memory.v);
	spool->memory = (struct u8s){ 0 };
	return 0;
}

int spool_write(struct spool *spool, uint64_t offset, const void *bytes, size_t count)
{
	if (!spool->spilled && offset + count > spool->budget)
		TRY(spill(spool));
	spool->size = MAX(spool->size, offset + count);
	if (spool->spilled)
		return write_at(spool, offset, bytes, count);
	TRY(vec_reserve(&spool->memory, spool->size));
	memcpy(spool->memory.v + offset, bytes, count);
	return 0;
}

int spool_read(const struct spool *spool, uint64_t offset, void *bytes, size_t count)
{
	if (!spool->spilled)
		memcpy(bytes, spool->memory.v + offset, count);
	else if (pread(spool->fd, bytes, count, (off_t)offset) != (ssize_t)count)
		return fail_errno("cannot read the scratch file");
	return 0;
}

void spool_free(struct spool *spool)
{
	if (spool->spilled)
		close(spool->fd);
	free(spool->memory.v);
}

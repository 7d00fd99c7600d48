#include "formats/output.h"

int output_init(struct output *output, struct outfile *file)
{
	const char *suffix = strrchr(file->path, '.');

	*output = (struct output){ .file = file };
	if (!suffix)
		return 0;
	if (!strcmp(suffix, ".gz") || !strcmp(suffix, ".bz2") || !strcmp(suffix, ".xz"))
		return fail(EINVAL, "%s: export compresses only to .zst; use that, or a pipe",
			    file->path);
	if (strcmp(suffix, ".zst") != 0)
		return 0;
	output->zstd = ZSTD_createCCtx();
	if (!output->zstd)
		return fail_memory();
	ZSTD_CCtx_setParameter(output->zstd, ZSTD_c_checksumFlag, 1);
	return vec_reserve(&output->packed, ZSTD_CStreamOutSize());
}

static int compress(struct output *output, ZSTD_inBuffer in, ZSTD_EndDirective directive)
{
	size_t unflushed;

	do {
		ZSTD_outBuffer out = { .dst = output->packed.v, .size = output->packed.capacity };

		unflushed = ZSTD_compressStream2(output->zstd, &out, &in, directive);
		if (ZSTD_isError(unflushed))
			return fail(EIO, "zstd cannot compress: %s", ZSTD_getErrorName(unflushed));
		TRY(outfile_write(output->file, out.dst, out.pos));
	} while (directive == ZSTD_e_end ? unflushed : in.pos < in.size);
	return 0;
}

int output_write(struct output *output, const void *bytes, size_t count)
{
	if (output->zstd)
		return compress(output, (ZSTD_inBuffer){ .src = bytes, .size = count },
				ZSTD_e_continue);
	return outfile_write(output->file, bytes, count);
}

int output_finish(struct output *output)
{
	return output->zstd ? compress(output, (ZSTD_inBuffer){ 0 }, ZSTD_e_end) : 0;
}

void output_free(struct output *output)
{
	ZSTD_freeCCtx(output->zstd);
	free(output->packed.v);
}

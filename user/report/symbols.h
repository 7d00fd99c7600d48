/* The sections and symbols of a binary, by offset in its file. */
#ifndef REPORT_SYMBOLS_H
#define REPORT_SYMBOLS_H

#include "base/build_id.h"
#include "base/vec.h"

struct file_range {
	const char *name;
	uint64_t offset, size; /* bytes of the file */
	uint64_t address;      /* where it was linked */
};

struct file_ranges {
	VEC_MEMBERS(struct file_range);
};

struct elf_file {
	int fd;
	Elf *elf;
};

struct symbols {
	const char *problem; /* why there are none, or NULL */
	struct file_ranges sections, symbols;
	struct elf_file files[2]; /* the binary and its debugging file, which hold the names */
};

/* Reads only a file with this build id: under any `root`, at `path`, or as `pid` sees it. */
int symbols_load(struct symbols *symbols, const char *path, const char *build_id, uint32_t pid,
		 const char *root);
void symbols_free(struct symbols *symbols);

#endif

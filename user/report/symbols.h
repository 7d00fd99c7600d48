/* The sections and symbols of a binary, by offset in its file. */
#ifndef REPORT_SYMBOLS_H
#define REPORT_SYMBOLS_H

#include "base/build_id.h"
#include "base/vec.h"

struct extent {
	const char *name;
	uint64_t offset, size;
	uint64_t address;
};

struct extents {
	VEC_MEMBERS(struct extent);
};

struct elf_file {
	int fd;
	Elf *elf;
};

struct symbols {
	const char *problem; /* why there are none, or NULL */
	struct extents sections, symbols;
	struct elf_file files[2]; /* the binary and its debugging file, which hold the names */
};

/* Reads only a file with this build id: under `root` if given, at `path`, or as process `pid` sees
 * it. */
int symbols_load(struct symbols *symbols, const char *path, const char *build_id, uint32_t pid,
		 const char *root);
void symbols_free(struct symbols *symbols);

#endif

/* Opening ELF files and reading their GNU build ids. */
#ifndef BASE_BUILD_ID_H
#define BASE_BUILD_ID_H

#include <libelf.h>

struct build_id {
	char hex[2 * 64 + 1]; /* "" if there is none */
};

/*
 * Opens a regular file for reading, and nothing else: opening a device has effects. Returns -1 if
 * not.
 */
int open_regular_file(int directory, const char *path);
/* Returns NULL if it is not ELF. */
Elf *elf_open(int fd);
struct build_id elf_build_id(Elf *elf);

#endif

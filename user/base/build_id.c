#include "base/build_id.h"

#include "base/base.h"

#include <fcntl.h>
#include <gelf.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define NOTES_SIZE_MAX (64 * KIB)

int open_regular_file(int directory, const char *path)
{
	int handle = openat(directory, path, O_PATH | O_CLOEXEC), fd = -1;
	struct stat status;
	char own[32];

	if (handle < 0)
		return -1;
	snprintf(own, sizeof(own), "/proc/self/fd/%d", handle);
	if (fstat(handle, &status) == 0 && S_ISREG(status.st_mode))
		fd = open(own, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	close(handle);
	return fd;
}

Elf *elf_open(int fd)
{
	Elf *elf;

	elf_version(EV_CURRENT);
	elf = elf_begin(fd, ELF_C_READ, NULL);
	if (elf_kind(elf) == ELF_K_ELF)
		return elf;
	elf_end(elf);
	return NULL;
}

static void search_notes(Elf_Data *notes, struct build_id *id)
{
	const unsigned char *bytes = notes->d_buf;
	size_t at = 0, name, value;
	GElf_Nhdr note;

	while ((at = gelf_getnote(notes, at, &note, &name, &value))) {
		if (note.n_type != NT_GNU_BUILD_ID || note.n_namesz != 4 ||
		    memcmp(bytes + name, "GNU", 4) != 0 || note.n_descsz > sizeof(id->hex) / 2)
			continue;
		for (size_t i = 0; i < note.n_descsz; i++)
			snprintf(id->hex + 2 * i, 3, "%02x", bytes[value + i]);
	}
}

/* Program headers survive stripping; section headers need not. */
struct build_id elf_build_id(Elf *elf)
{
	struct build_id id = { "" };
	GElf_Phdr segment;

	for (int i = 0; elf && !id.hex[0] && gelf_getphdr(elf, i, &segment); i++) {
		Elf_Data *notes;

		if (segment.p_type != PT_NOTE || segment.p_filesz > NOTES_SIZE_MAX)
			continue;
		notes = elf_getdata_rawchunk(elf, (int64_t)segment.p_offset, segment.p_filesz,
					     segment.p_align == 8 ? ELF_T_NHDR8 : ELF_T_NHDR);
		if (notes)
			search_notes(notes, &id);
	}
	return id;
}
